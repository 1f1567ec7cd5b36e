// Loading, doing, and following the browser.
import { joined } from "./format.js";
import { useEffect, useLayoutEffect, useRef, useState } from "./ui.js";

/** Calls `load(signal)` whenever `inputs` change. An earlier answer stays until a reload's has come. */
export function useLoad(load, inputs = []) {
  const [round, setRound] = useState(0);
  const [state, setState] = useState({});
  const asked = JSON.stringify(inputs);
  useEffect(() => {
    const stop = new AbortController();
    const keep = (found) => stop.signal.aborted || setState({ asked, round, ...found });
    load(stop.signal).then(
      (data) => keep({ data }),
      (error) => keep({ error: error.message }),
    );
    return () => stop.abort();
  }, [asked, round]);
  const { data, error } = state.asked === asked ? state : {};
  const isLoading = state.asked !== asked || state.round !== round;
  return { data, error, isLoading, reload: () => setRound((last) => last + 1) };
}

/** Of what `useLoad` gave. It waits for each answer, since a reload gives up the one before. */
export const useReloadEvery = (milliseconds, { isLoading, reload }) => useEvery(!isLoading && milliseconds, reload);

/** `run(work)` does one piece of work at a time, and keeps its `result` or `error`. */
export function useAction() {
  const [state, setState] = useState({});
  const isBusy = useRef(false);
  async function run(work) {
    if (isBusy.current) return;
    isBusy.current = true;
    setState({ isBusy: true });
    try {
      setState({ result: await work() });
    } catch (error) {
      setState({ error: error.message });
    }
    isBusy.current = false;
  }
  return { ...state, run };
}

export function useEvery(milliseconds, work, inputs = []) {
  useEffect(() => {
    const timer = milliseconds && setInterval(work, milliseconds);
    return () => clearInterval(timer);
  }, [milliseconds, ...inputs]);
}

/** The tab's title. Parts that are empty are left out. */
export function useTitle(...parts) {
  const title = joined([...parts, "SigLasso"], " · ");
  useEffect(() => void (document.title = title), [title]);
}

/** A `ref` for an element, then its width and its height. */
export function useSize() {
  const element = useRef();
  const [size, setSize] = useState([0, 0]);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) => setSize([contentRect.width, contentRect.height]));
    observer.observe(element.current);
    return () => observer.disconnect();
  }, []);
  return [element, ...size.map(Math.floor)];
}
