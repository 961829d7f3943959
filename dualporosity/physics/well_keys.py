"""The keys of a well that the mesh does not know of. `well.py` makes its class from them."""

from dualporosity.physics.keys import Key

AT = Key("at", "m", "Its place on the map: x and y. In r and z it has none.", shape="vector")
SCREEN = Key(
    "screen",
    "m",
    "In 3D or in r and z, the elevations of its two ends. By default it is open to all the rock.",
    shape="vector",
)
RADIUS = Key("radius", "m", "The screen's radius.", shape="number", sign="positive", required=True)
SKIN = Key("skin", "", "The skin factor. The default is 0.", shape="number")
CAPACITY = Key(
    "wellbore_storage",
    "m^3/Pa",
    "The volume that the well gives up per unit drop in pressure.",
    shape="number",
    sign="not negative",
)
CASING = Key(
    "casing_radius",
    "m",
    "In its place, the radius r in which the water level moves: πr²/ρg.",
    shape="number",
    sign="not negative",
)
LOSS = Key(
    "well_loss",
    "s^2/m^5",
    "C: the head in the well lies a further C Q |Q| below the rock's, for the screen's inflow Q.",
    shape="number",
    sign="not negative",
    per_head=-1,
)
RATE = Key("production_rate", "m^3/s", "The pump's rate, outwards.", shape="number", timed=True)
PRESSURE = Key("pressure", "Pa", "In its place, the well's pressure.", shape="number", timed=True)
LOWEST = Key(
    "lowest_pressure",
    "Pa",
    "A rate of production is cut back so as not to go below this.",
    shape="number",
    timed=True,
)
HIGHEST = Key(
    "highest_pressure",
    "Pa",
    "A rate of injection is cut back so as not to go above this.",
    shape="number",
    timed=True,
)
INITIAL = Key(
    "initial_pressure",
    "Pa",
    "The well's pressure at the start of a slug test. The default is that of the rock.",
    shape="number",
)
WELL = (AT, SCREEN, RADIUS, SKIN, CAPACITY, CASING, LOSS, RATE, PRESSURE, LOWEST, HIGHEST, INITIAL)
