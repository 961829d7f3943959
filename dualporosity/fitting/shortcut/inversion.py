"""Turn a linear model's responses at some real shifts into its values in time. It needs only NumPy.

An implicit Euler solve with the shift s gives H(s), which is s times the Laplace transform of the
response to a step. A mode that relaxes at the rate λ has H = λ/(s + λ), and its response to any
schedule is known. Weights that give that response from H for all λ at once therefore give it for
any sum of modes. They are found by least squares. They do not depend on the model's values, so a
fit finds them once, however long its records are.
"""

import numpy as np

from dualporosity.transient.schedule_table import ScheduleTable

#: Neighbouring shifts differ by this factor. The weights then give any mode's response to about
#: 2e-5, and its derivative by log λ to 2e-4. With a factor of 2, both are 30 times worse.
_RATIO = 2 ** (2 / 3)
#: The least shift times the whole duration, and the greatest times the shortest wait for a reading.
_LEAST, _GREATEST = 0.2, 100.0
#: The modes have this many rates between two shifts, and reach so many shifts beyond either end.
_DENSITY, _BEYOND = 3, 15
#: Singular values below this share of the largest are left out, so that round-off stays small.
_CUT = 1e-9


class Inversion:
    """The shifts and the weights for readings at some times.

    Args:
        table: The entries of the schedules, from the start to the last of the times.
        times: The distinct times, in rising order.

    Attributes:
        shifts: The shifts, in 1/s and rising.
        weights: By (time, input, shift). The first input is the first pivot's response, less its
            value at the start. Each other is the difference of a further pivot's from that.
        fastest: One over the shortest time from a jump to a reading, in 1/s.
    """

    def __init__(self, table: ScheduleTable, times: np.ndarray) -> None:
        entries = np.maximum(np.searchsorted(table.times, times) - 1, 0)
        waits = times - table.times[entries]
        duration = table.times[-1] - table.times[0]
        self.fastest = 1 / waits[waits > 0].min()
        count = int(np.log(_GREATEST * self.fastest * duration / _LEAST) / np.log(_RATIO)) + 2
        self.shifts = _LEAST / duration * _RATIO ** np.arange(count)
        steps = np.arange(-_BEYOND, count + _BEYOND, 1 / _DENSITY)
        rates = self.shifts[0] * _RATIO**steps

        # A slow mode has moved little by the end, and its error counts relative to that.
        sizes = np.minimum(rates * duration, 1)
        responses = rates[:, None] / (rates[:, None] + self.shifts) / sizes[:, None]
        scales = np.minimum(self.shifts * duration, 1)
        inverse = (scales[:, None] * np.linalg.pinv(responses * scales, _CUT)).T / sizes[:, None]

        inputs = np.column_stack([np.ones(len(table.inputs)), table.inputs[:, 1:]])
        at_starts = np.zeros((*inputs.shape, len(rates)))
        for entry, length in enumerate(np.diff(table.times)[:-1]):
            gaps = inputs[entry, :, None] - at_starts[entry]
            at_starts[entry + 1] = at_starts[entry] - gaps * np.expm1(-rates * length)
        self.weights = np.empty((len(times), inputs.shape[1], count))
        for rows in np.array_split(np.arange(len(times)), len(times) // 4096 + 1):
            start = at_starts[entries[rows]]
            gained = -np.expm1(-rates * waits[rows, None, None])
            self.weights[rows] = (
                start + (inputs[entries[rows], :, None] - start) * gained
            ) @ inverse
