"""The keys of a protocol file and of each kind of step."""

from bench.protocol.fields import (
    Count,
    Either,
    Field,
    Form,
    Later,
    ListOf,
    Measure,
    Schema,
    Switch,
    Text,
)

MAX_POINTS = 2000

TIME = Measure("time")
CURRENT = Measure("current")
_FREQUENCY = Measure("frequency")
_AMOUNT = Measure("time", "charge", "share")
_STATE = Measure("voltage", "current", "share", words=("full", "empty"), zero=True)
_PERIODS = Count(1, 10_000)
_STEPS = Later(lambda: {"type": "array", "minItems": 1, "items": {"$ref": "#/definitions/step"}})
_ESTIMATE = Later(lambda: {"type": ["array", "object", "string"]})

# These may also stand beside the kind, which lets `rest: 1 h` have them.
ANY_STEP: dict[str, Field] = {"label": Text(), "every": Count()}
_ACTION = ANY_STEP | {"sample_every": TIME, "using": Text(), "estimate": _ESTIMATE}
_LOOP = ANY_STEP | {"sample_every": TIME, "steps": _STEPS}
_BAND: dict[str, Field] = {
    "amplitude": CURRENT,
    "from": _FREQUENCY,
    "to": _FREQUENCY,
    "points": Count(1, MAX_POINTS),
}
# Kind -> the keys that go to the signal's design as they are.
DESIGN_OPTIONS: dict[str, dict[str, Field]] = {
    "sweep": {"periods": _PERIODS},
    "prs": {
        "points": _BAND["points"],
        "periods": _PERIODS,
        "samples_per_step": Count(1, 100_000),
        "design": Text(("auto", "paper")),
        "drift": Switch(),
        "dealias": Switch(),
        "smooth": Switch(),
    },
    "chirp": {"points": _BAND["points"], "for": TIME},
}
_SWEEP: dict[str, Field] = {"per_decade": Count(1, 1000), "frequencies": ListOf(_FREQUENCY, MAX_POINTS)}


def _impedance_form(kind: str, others: dict[str, Field]) -> Form:
    if kind == "sweep":
        return Form("`sweep`", _BAND | _SWEEP | DESIGN_OPTIONS[kind] | others, ("amplitude",))
    return Form(f"`{kind}`", _BAND | DESIGN_OPTIONS[kind] | others, ("amplitude", "from", "to"))


_ONLINE = Form(
    "`online`",
    {"interval": TIME}
    | {
        kind: _impedance_form(kind, {key: _ACTION[key] for key in ("label", "using", "estimate")})
        for kind in DESIGN_OPTIONS
    },
    ("interval",),
)
_FLOW = {"current": CURRENT, "power": Measure("power"), "for": _AMOUNT, "until": _STATE, "online": _ONLINE}
_LEVEL = Measure("voltage", words=("full", "empty"))

STEP_FORMS = {
    "charge": Form("`charge`", _FLOW | _ACTION),
    "discharge": Form("`discharge`", _FLOW | _ACTION),
    "hold": Form(
        "`hold`",
        {"voltage": _LEVEL, "until": _STATE, "for": _AMOUNT, "current": CURRENT} | _ACTION,
        ("voltage",),
    ),
    "rest": Form("`rest`", {"for": TIME, "until": _LEVEL} | _ACTION, ("for",)),
    "ocv": Form("`ocv`", {"current": CURRENT, "rest": Measure("time", zero=True)} | _ACTION, ("current",)),
    "temperature": Form(
        "`temperature`",
        {
            "set": Measure("temperature"),
            "soak": Measure("time", zero=True),
            "tolerance": Measure("temperature difference"),
        }
        | _ACTION,
        ("set",),
    ),
    **{
        kind: _impedance_form(kind, {"bias": Measure("current", signed=True)} | _ACTION)
        for kind in DESIGN_OPTIONS
    },
    "repeat": Form("`repeat`", {"times": Count()} | _LOOP, ("times", "steps")),
    "cycle": Form(
        "`cycle`", {"times": Count(), "until_capacity": Measure("share")} | _LOOP, ("times", "steps")
    ),
    "for_each": Form(
        "`for_each`",
        {"name": Text(), "in": Later(lambda: {"type": ["array", "string"]})} | _LOOP,
        ("name", "in", "steps"),
    ),
}
# Kind -> the key that one plain value stands for.
SHORT_FORMS = {"rest": "for", "temperature": "set"}

PROTOCOL = Form(
    "a protocol file",
    {
        "name": Text(),
        "parameters": Later(lambda: {"type": "object", "additionalProperties": {"not": {"type": "object"}}}),
        "sample_every": TIME,
        "steps": _STEPS,
    },
    ("steps",),
)


def step_schema() -> Schema:
    kinds: dict[str, Field] = dict(STEP_FORMS)
    kinds |= {
        kind: Either(STEP_FORMS[kind].fields[key], STEP_FORMS[kind]) for kind, key in SHORT_FORMS.items()
    }
    mapping = Form("a step", kinds | ANY_STEP).schema() | {"oneOf": [{"required": [kind]} for kind in kinds]}
    sentence = {"type": "string", "description": "Such as: Discharge at 1C until 3.0 V"}
    return {"anyOf": [sentence, mapping]}
