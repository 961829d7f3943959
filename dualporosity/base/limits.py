"""Limits on the size of input.

Input beyond them is refused at once, before it can exhaust the memory or the stack, or run for
hours by mistake.
"""

#: The paper's penalty, 10k², is known to be stable up to this degree.
MAX_DEGREE = 5
#: The size of a case file, in bytes. It has room for a schedule or a survey of a million entries.
MAX_CASE_BYTES = 32 * 2**20
#: The nesting of a case's values, in keys and indices. Each part of a dotted key counts.
MAX_CASE_DEPTH = 32
#: The number of keys and headers in a case file. Each part of a dotted one counts.
MAX_CASE_KEYS = 500_000
#: The characters of a number, or of a key without quotation marks.
MAX_CASE_WORD = 1000
#: The characters of an expression.
MAX_EXPRESSION_LENGTH = 2000
#: The nesting of an expression. Each bracket, function and operator in a chain adds one.
MAX_EXPRESSION_DEPTH = 100
#: The characters of a unit.
MAX_UNIT_LENGTH = 80
#: The values of one grid, with its `n*value` repeats written out.
MAX_GRID_VALUES = 50_000_000
#: The files of one Eclipse deck, counted each time that they are included.
MAX_INCLUDES = 10_000
#: The nesting of an Eclipse deck's included files.
MAX_INCLUDE_DEPTH = 50
#: The triangles or tetrahedra of a `box_mesh`.
MAX_BOX_CELLS = 50_000_000
#: The report times of one simulation.
MAX_REPORTS = 100_000
#: The steps of one simulation whose step is fixed.
MAX_FIXED_STEPS = 10_000_000
#: The range of a coefficient, in SI units. Within it, products of coefficients cannot overflow.
SMALLEST_COEFFICIENT, LARGEST_COEFFICIENT = 1e-50, 1e50
