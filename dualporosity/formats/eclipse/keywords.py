"""The Eclipse keywords that we know: how their data is laid out, and what they do to the flow."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _by_keyword(causes: dict[str, str]) -> dict[str, str]:
    """Expand a mapping whose keys each list several keywords."""
    return {name: cause for names, cause in causes.items() for name in names.split()}


#: The sections that hold a simulator's fluids, wells and output, which a case states for itself.
LATER_SECTIONS = _words("PROPS REGIONS SOLUTION SUMMARY SCHEDULE OPTIMIZE")
SECTIONS = LATER_SECTIONS | {"RUNSPEC", "GRID", "EDIT"}

#: A deck's unit of length in metres, by its system of units or by GRIDUNIT.
SYSTEMS = {"METRIC": 1.0, "FIELD": 0.3048, "LAB": 0.01, "PVT-M": 1.0}
GRID_UNITS = {"METRES": 1.0, "FEET": 0.3048, "CM": 0.01}

BOX_EDITS = _words("EQUALS ADD MULTIPLY MINVALUE MAXVALUE COPY OPERATE")
REGION_EDITS = _words("EQUALREG ADDREG MULTIREG COPYREG OPERATER")

#: How many items a record may have, where further ones could be an edit or a file that is lost.
MOST_ITEMS = {
    **dict.fromkeys(BOX_EDITS, 8),
    **dict.fromkeys(REGION_EDITS, 4),
    "OPERATE": 11,
    "OPERATER": 7,
    "BOX": 6,
    "INCLUDE": 1,
    "MULTFLT": 3,
    "MULTREGP": 3,
    "MULTREGT": 6,
}

#: Multipliers of the flow through a cell's face, with its axis. The minus forms are the low faces.
FACE_MULTIPLIERS = {f"MULT{a}{side}": n for n, a in enumerate("XYZ") for side in ("", "-")}

# Why a keyword is refused. Each phrase follows its name in the message.
_FACES = "changes the flow between cells, which here follows from the permeabilities alone"
_VOLUMES = "changes the pore volumes, which here follow from the mesh and the storage"
_LINKS = "joins cells that are not neighbours, which is not supported"
_AQUIFER = "adds an aquifer, which is not supported; give the case a boundary condition"
_SMALL = "makes cells inactive by their pore volume, which is not supported; export ACTNUM"
_SKEW = "is off the tensor's diagonal, which is not supported; use a .npy file of tensors"

#: Arrays that are refused unless they keep their neutral value, with that value and the cause.
NEUTRAL_ARRAYS = {
    **dict.fromkeys(FACE_MULTIPLIERS, (1.0, _FACES)),
    **dict.fromkeys(_words("MULTR MULTR- MULTTHT MULTTHT- HMMULTX HMMULTY HMMULTZ"), (1.0, _FACES)),
    **dict.fromkeys(_words("MULTPV HMMULTPV"), (1.0, _VOLUMES)),
    **dict.fromkeys(_words("PERMXY PERMYZ PERMZX PERMXZ PERMYX PERMZY"), (0.0, _SKEW)),
    "MINPVV": (0.0, _SMALL),
    "ISOLNUM": (1.0, _FACES),
}
#: Lists that are refused unless an item of each record, counted from 0, is neutral or defaulted.
NEUTRAL_RECORDS = {
    "MULTFLT": (1, 1.0, _FACES),
    "HMMULTFT": (1, 1.0, _FACES),
    "MULTREGT": (2, 1.0, _FACES),
    "HMMULRGT": (2, 1.0, _FACES),
    "MULTREGP": (1, 1.0, _VOLUMES),
    "NNC": (6, 0.0, _LINKS),
    "EDITNNC": (6, 1.0, _LINKS),
}
#: Lists that are refused unless they are empty.
REFUSED_RECORDS = _by_keyword(
    {
        "AQUNUM AQUCON AQUANCON AQANCONL AQUNNC AQANNC AQUCT AQUFET AQUFETP AQUFLUX": _AQUIFER,
        "AQUCHWAT AQUCHGAS": _AQUIFER,
        "EDITNNCR": _LINKS,
        "THPRES THPRESFT": _FACES,
        "COPYBOX": "is not supported; export the final arrays",
    }
)
#: What a simulator computes for itself. To set or change one is refused.
COMPUTED = _by_keyword({"TRANX TRANY TRANZ TRANR TRANTHT": _FACES, "PORV": _VOLUMES})
#: Keywords that are always refused, with the cause.
REFUSED = COMPUTED | _by_keyword(
    {
        "CARFIN RADFIN RADFIN4 REFINE AMALGAM COARSEN AUTOCOAR AUTOREF": (
            "refines or coarsens the grid, which is not supported; export one regular grid"
        ),
        "DUALPORO DUALPERM TRPLPORO DPGRID DPNUM NMATRIX": (
            "puts the matrix and the fractures in one grid; export a file for each continuum"
        ),
        "RADIAL SPIDER INRAD OUTRAD DR DRV DTHETA DTHETAV PERMR PERMTHT": (
            "is for a radial grid, and only Cartesian ones are read"
        ),
        "ROCKTAB ROCKTABH ROCKTABW ROCK2DTR PERMFACT": (
            "makes the permeability change during the run, which is not supported"
        ),
        "HMMLTPX HMMLTPY HMMLTPZ HMMLTPXY HMMLTXY HMMULTSG MULTSIG MULTSIGV MULTREAL": (
            "is a multiplier that is not supported; export the final arrays"
        ),
        "PINCHXY PINCHREG PINCHOUT NNCGEN": _LINKS,
        "BC BCCON BCPROP USEFLUX": "sets boundary conditions; give them in the case file",
        "IMPORT GDFILE": "reads a binary file, which is not supported; export it as text",
        "PYINPUT": "is a program, which is never run; export the final arrays",
    }
)
#: The threshold of MINPV that Eclipse takes by default, and why a higher one is refused.
LEAST_PORE_VOLUME = (1e-6, _SMALL)

#: The value that an array has where the deck gives none.
DEFAULTS = {"ACTNUM": 1.0, "NTG": 1.0, "MULTNUM": 1.0} | {
    name: neutral for name, (neutral, _) in NEUTRAL_ARRAYS.items()
}
#: Arrays that do not have a value for each cell.
GEOMETRY = _words("DXV DYV DZV COORD ZCORN DEPTHZ")
#: Arrays that may be given for the top layer alone.
LAYERED = _words("DX DY DZ TOPS")
#: Arrays that count only if a case asks for them, or an edit does.
_PASSIVE = _words(
    "FLUXNUM OPERNUM FIPNUM SATNUM IMBNUM PVTNUM EQLNUM ROCKNUM PINCHNUM DEPTH SIGMAV DZMTRXV "
    "SWATINIT SWL SWCR SWU SGL SGCR SGU SOWCR SOGCR SWAT SGAS SOIL PRESSURE"
)
PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
#: Arrays that can change the rock, or have a deck refused, though no case asks for them.
IMPLICIT = _words("PORO DZNET FLUXNUM OPERNUM").union(DEFAULTS, LAYERED, COMPUTED)
ARRAYS = _words("PORO DZNET").union(PERMEABILITIES, DEFAULTS, GEOMETRY, LAYERED, _PASSIVE)
#: Further arrays of a simulator that cannot change the steady flow of one fluid: sets of regions,
#: scaled end points, and thermal properties.
IRRELEVANT = re.compile(
    r"FIP\w+|(END|MISC|PLMIX|SURF|HM|EOS|PEN|TRK|WH2|WH3)NUM|(KR|IMB)NUM[XYZ]-?"
    r"|I?(S[WG](L|LPC|CR|U)|SO[WG]CR|KR(W|WR|G|GR|O|ORW|ORG)|PC[WG])([XYZ]-?)?"
    r"|THC(ONR|ONSF|ROCK|OIL|GAS|WATER)|HEATCRT?|TEMPI|RS|RV|PBUB|PDEW"
)

#: Keywords with no data.
BARE = SECTIONS.union(
    SYSTEMS,
    _words(
        "END ENDINC ENDBOX ENDFIN SKIP SKIP100 SKIP300 ENDSKIP ECHO NOECHO WARN NOWARN INIT NOGGF "
        "NEWTRAN OLDTRAN OLDTRANR NONNC NOSIM UNIFIN UNIFOUT FMTIN FMTOUT MULTIN MULTOUT "
        "OIL WATER GAS DISGAS VAPOIL CART"
    ),
)
#: Keywords that open a local grid, whose own keywords follow up to ENDFIN.
LOCAL_GRIDS = _words("CARFIN RADFIN RADFIN4 REFINE")
#: Keywords with one record, whose words may be the names of other keywords.
REPORTS = _words(
    "RPTGRID RPTGRIDL RPTINIT RPTISOL RPTPROPS RPTREGS RPTSOL RPTRST RPTSCHED OUTSOL "
    "FILEUNIT EQLOPTS"
)
ONE_RECORD = (
    REPORTS
    | LOCAL_GRIDS
    | _words(
        "INCLUDE BOX DIMENS SPECGRID GRIDOPTS GRIDUNIT GDORIENT MAPAXES MAPUNITS PINCH MINPV "
        "MINPORV GRIDFILE MESSAGES"
    )
)
#: Keywords whose records end with an empty one.
LISTS = BOX_EDITS.union(REGION_EDITS, NEUTRAL_RECORDS, REFUSED_RECORDS, {"PATHS"})
#: Keywords that do nothing here, and whose data is passed over like that of an unknown one.
HARMLESS = _words("FAULTS COORDSYS FAULTDIM REGDIMS TABDIMS WELLDIMS EQLDIMS AQUDIMS START")

KNOWN = ARRAYS.union(BARE, ONE_RECORD, LISTS, HARMLESS, REFUSED, {"TITLE"})
