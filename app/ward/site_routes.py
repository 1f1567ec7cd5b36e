"""What the site shows and watches, as the set-up pages need it."""

from pydantic import BaseModel, ConfigDict, Field

from app.access.audited_request import add_audit_subjects
from app.alerts.rules import Rule
from app.alerts.shown_units import shown_unit
from app.errors import NotFoundError
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppSettings, api_router
from app.ward.alerting.rates import AlertRates, alert_rates
from app.ward.config.monitoring import Follow, check_follow, load_live_model
from app.ward.config.site import load_site, rules_of
from app.ward.routes import AppLiveWard
from siglasso.bundled import BUNDLED_MODEL
from siglasso.clinical.channels import AMOUNT_CHANNELS, CHARTED_CHANNELS, KNOWN_CHANNELS
from siglasso.clinical.units import find_conversion

router = api_router("/v1/site", "Ward and alerts")

_USUAL_UNITS = ("g/dL", "g/L", "mmol/L", "µmol/L", "mg/dL", "L/L", "units")


class ShownChannel(BaseModel):
    """How this site shows a channel to people: its label and its unit."""

    label: str
    unit: str | None = Field(description="The unit of the API's numbers.")
    shown_unit: str | None
    factor: float = Field(description="What 1 of `unit` is in `shown_unit`.")
    is_amount: bool
    entry_units: list[str] = Field(description="The usual ones to enter it in; empty if it is not entered by hand.")


class Display(BaseModel):
    """How this site shows each built-in channel."""

    channels: dict[str, ShownChannel]


class RulesInForce(BaseModel):
    """The rules that apply under one followed model."""

    model: str = Field(description="Haemoglobin has rules under the bundled model's name even if no model follows it.")
    patient_id_prefix: str
    targets: list[str]
    rules: list[Rule]


class ReplayRequest(Follow):
    """A model and rules to try on the stored stays."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"model": BUNDLED_MODEL}]})


@router.get("/display")
async def get_display(settings: AppSettings) -> Display:
    """Each built-in channel's name for people, and the unit that this site shows it in."""
    channels = {}
    for name, channel in KNOWN_CHANNELS.items():
        shown, factor = shown_unit(settings, name, channel.unit) or (channel.unit, 1.0)
        usable = (
            unit for unit in (shown, channel.unit, *_USUAL_UNITS) if unit and find_conversion(name, channel, unit)
        )
        channels[name] = ShownChannel(
            label=channel.label or name,
            unit=channel.unit,
            shown_unit=shown,
            factor=factor,
            is_amount=name in AMOUNT_CHANNELS,
            entry_units=list(dict.fromkeys(usable)) if name in CHARTED_CHANNELS else [],
        )
    return Display(channels=channels)


@router.get("/rules")
def list_rules(live_ward: AppLiveWard) -> list[RulesInForce]:
    """The site's rules for each followed model, with the built-in ones written out."""
    with live_ward.database.read() as session:
        site = load_site(session, live_ward.settings, live_ward.predictors)
        in_force = []
        for follow in site.follows:
            targets = site.targets_of(follow.model)
            rules, prefix = rules_of(follow, targets), follow.patient_id_prefix
            in_force.append(RulesInForce(model=follow.model, patient_id_prefix=prefix, targets=targets, rules=rules))
        return in_force + [
            RulesInForce(model=BUNDLED_MODEL, patient_id_prefix="", targets=watch.targets, rules=watch.rules)
            for watch in site.watches("")
            if watch.follow is None
        ]


@router.post("/rules/replay", responses=problems(NotFoundError, *BODY_ERRORS))
def replay_rules(body: ReplayRequest, live_ward: AppLiveWard) -> AlertRates:
    """How often these rules would have alerted on the stored stays, under this model. Nothing changes."""
    with live_ward.database.read() as session:
        rules = [rule for rule in rules_of(body, check_follow(live_ward.predictors, session, body)) if rule.enabled]
        _, predictor = load_live_model(live_ward.predictors, session, body.model, body.version)
        rates = alert_rates(session, live_ward.settings.stay_gap_hours, predictor, rules, body.patient_id_prefix)
    add_audit_subjects("patient", rates.patients)
    return rates
