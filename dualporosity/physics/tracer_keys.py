"""The values of a tracer and of a release that have units, as case files and fits need them."""

from dualporosity.physics.keys import Key

TRACER = (
    Key(
        "initial",
        "kg/m^3",
        "The concentration in all water at the start.",
        sign="not negative",
        example="0",
    ),
    Key(
        "diffusion",
        "m^2/s",
        "The coefficient of diffusion in the mobile water.",
        shape="number",
        sign="not negative",
        example='"1e-9 m^2/s"',
    ),
    Key(
        "matrix_diffusion",
        "m^2/s",
        "The same in the matrix's pores.",
        shape="number",
        sign="not negative",
        example='"1e-10 m^2/s"',
    ),
    Key(
        "half_life",
        "s",
        "The time in which half of it decays.",
        shape="number",
        sign="positive",
        example='"30 day"',
    ),
    Key(
        "retardation",
        "",
        "In rock, the dissolved and the sorbed mass over the dissolved mass.",
        sign="positive",
        example="1",
    ),
)
RELEASE = (
    Key(
        "concentration",
        "kg/m^3",
        "That of the water that enters there. It may follow a schedule.",
        shape="number",
        sign="not negative",
        timed=True,
        example='"1 mg/L"',
    ),
    Key(
        "mass",
        "kg",
        "Or a mass, which is released at once, at the start or at its `time`.",
        shape="number",
        sign="not negative",
        example='"2 kg"',
    ),
)
