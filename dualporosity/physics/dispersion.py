"""The keys by which regions and macrofractures disperse a tracer. The flow does not need them."""

from dualporosity.physics.keys import Key

DISPERSIVITY = Key(
    "dispersivity",
    "m",
    "For tracers: along the flow and across it. One value is along it, with a tenth across it.",
    shape="vector",
    sign="not negative",
    example='["2 m", "0.2 m"]',
)
#: The dispersivity across the flow over that along it, where only the latter is given.
USUAL_TRANSVERSE_SHARE = 0.1
