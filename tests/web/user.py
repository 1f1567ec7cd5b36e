"""Someone at the pages, who uses either the mouse or only the keyboard."""

from contextlib import suppress
from pathlib import Path

import axe_playwright_python
from playwright.sync_api import Error, expect

from tests.conftest import API_KEY

MARKUP = "<img src=x onerror=alert(1)><b>4</b>&amp;"
DESKTOP, TABLET, PHONE = ({"width": w, "height": h} for w, h in ((1440, 900), (820, 1180), (390, 844)))
AXE = (Path(axe_playwright_python.__file__).parent / "axe.min.js").read_text()
MOST_TABS = 200

# A finding has the impact of its rule, so the milder rules need not run. Nor need each element's selector be found.
SERIOUS = """async () => {
    const mild = axe._audit.rules.filter(({impact}) => ["minor", "moderate"].includes(impact));
    const rules = Object.fromEntries(mild.map(({id}) => [id, {enabled: false}]));
    const {violations} = await axe.run({rules, resultTypes: ["violations"], selectors: false});
    return violations.filter(({impact}) => ["serious", "critical"].includes(impact))
        .map(({id, nodes}) => `${id}: ${nodes[0].html}`);
}"""
# It checks nothing, but ends as the text comes. Playwright soon looks only twice a second.
SOON_SHOWN = r"""(text) => new Promise((done) => {
    const look = () => document.body.textContent.replace(/\s+/g, " ").includes(text) && done(changes.disconnect());
    const changes = new MutationObserver(look);
    changes.observe(document, {subtree: true, childList: true, characterData: true});
    look();
    setTimeout(done, 2000);
})"""
# A name, a care unit and the words of an alert may end in an ellipsis. No bed, number, flag or control may be cut.
LAYOUT_FAULTS = """async () => {
    await new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)));
    const root = document.querySelector("dialog[open]") ?? document.documentElement;
    const cut = [root, ...root.querySelectorAll(".ward td, .ward td > div, .card, button")]
        .filter((one) => one.scrollWidth > one.clientWidth + 1).map((one) => `cut: ${one.textContent.slice(0, 60)}`);
    const parts = [...(root.querySelector("main") ?? root).querySelectorAll("td, th, button, input, select, h1, h2")]
        .filter((one) => !one.closest(".identity, .unseen, .drop") && one.checkVisibility())
        .map((one) => [one, one.getBoundingClientRect()]);
    const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
    const covered = parts.filter(([one, a], i) =>
        parts.slice(0, i).some(([other, b]) => meet(a, b) && !other.contains(one)));
    return [...cut, ...covered.map(([one]) => `covered: ${one.outerHTML.slice(0, 80)}`)];
}"""


class User:
    """The mouse works at a phone's width and looks at a desktop's too. The keyboard works at a tablet's."""

    def __init__(self, page, hand):
        self.page, self.main, self.dialog = page, page.locator("main"), page.get_by_role("dialog")
        self.has_mouse = hand == "mouse"
        self._screens = [DESKTOP, PHONE] if self.has_mouse else [TABLET]
        page.set_viewport_size(self._screens[-1])

    def sign_in(self, fragment="", key=API_KEY):
        self.page.goto(f"./{fragment}")
        self.page.get_by_label("API key").fill(key)
        self.page.keyboard.press("Enter")

    def press(self, name, within=None, role="button"):
        target = (within or self.page).get_by_role(role, name=name, exact=isinstance(name, str)).first
        if self.has_mouse:
            target.click()
        else:
            self._reach(target).press("Space" if role == "checkbox" else "Enter")

    def follow(self, name):
        self.press(name, role="link")

    def confirm(self, verb):
        self.press(verb, self.dialog)
        expect(self.dialog).to_have_count(0)

    def type(self, label, text):
        target = self.page.get_by_label(label, exact=True).first
        if self.has_mouse:
            target.fill(text)
        else:
            keyboard = self._reach(target)
            keyboard.press("Control+A")
            keyboard.insert_text(text)

    def choose(self, label, option):
        target = self.page.get_by_role("combobox", name=label).first
        if self.has_mouse:
            target.select_option(label=option)
            return
        keyboard = self._reach(target)
        keyboard.press("Home")
        for _ in range(target.locator("option").all_text_contents().index(option)):
            keyboard.press("ArrowDown")

    def upload(self, text):
        file = {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()}
        self.page.get_by_label("Choose a file").set_input_files(file)

    def sees(self, *texts, within=None):
        for text in texts:
            if isinstance(text, str):
                with suppress(Error):  # The browser may be on its way to another page.
                    self.page.evaluate(SOON_SHOWN, text)
            expect(within or self.main).to_contain_text(text)

    def looks(self):
        """At each of their screens, nothing is cut off or covered, and axe-core has no serious finding."""
        if not self.page.evaluate("() => 'axe' in window"):
            self.page.evaluate(AXE)
        for screen in self._screens:
            self.page.set_viewport_size(screen)
            faults = self.page.evaluate(LAYOUT_FAULTS) + self.page.evaluate(SERIOUS)
            assert not faults, (screen, faults)

    def _reach(self, target):
        expect(target).to_be_enabled()
        element = target.element_handle()
        for _ in range(MOST_TABS):
            place = element.evaluate(
                "(e) => e === document.activeElement ? 0 : e.compareDocumentPosition(document.activeElement)"
            )
            if place == 0:
                return self.page.keyboard
            self.page.keyboard.press("Shift+Tab" if place == 4 else "Tab")  # 4: the focus is after it.
        raise AssertionError(f"Tab does not reach {target}")
