"""Limits on input. Past them, input is refused at once."""

#: The paper's penalty, 10k², is known to be stable up to this degree.
MAX_DEGREE = 5
#: The size of a case file. It has room for a schedule or a survey of a million entries.
MAX_CASE_BYTES = 32 * 2**20
#: The keys and indices that lead to a value of a case. Each part of a dotted key counts.
MAX_CASE_DEPTH = 32
#: The keys and headers of a case file, where each part of a dotted one counts.
MAX_CASE_KEYS = 500_000
#: The characters of a number, or of a key without quotation marks.
MAX_CASE_WORD = 1000
MAX_EXPRESSION_LENGTH = 2000
#: Each bracket, function and operator in a chain counts as a level.
MAX_EXPRESSION_DEPTH = 100
MAX_UNIT_LENGTH = 80
#: The values of one grid, with its `n*value` repeats written out.
MAX_GRID_VALUES = 50_000_000
#: The files of one Eclipse deck, counted each time that they are included, and their nesting.
MAX_INCLUDES, MAX_INCLUDE_DEPTH = 10_000, 50
MAX_BOX_CELLS = 50_000_000
MAX_REPORTS = 100_000
MAX_FIXED_STEPS = 10_000_000
#: Coefficients, in SI units, whose products cannot overflow.
SMALLEST_COEFFICIENT, LARGEST_COEFFICIENT = 1e-50, 1e50
