/* Factorise and solve with the Laplacian of a network of conductances. See laplacian.py.

   The strict lower triangle is stored by columns, with sorted rows and with room for all fill. */

/* Eliminate the nodes in order. On entry, `links` and `leaks` hold the conductances between nodes
   and to the ground. On return, `links` holds the multipliers. Only positive numbers are added. */
long factorise(long count, const long *starts, const long *rows, double *links, double *leaks,
               double *pivots)
{
  for (long node = 0; node < count; node++) {
    const long first = starts[node], last = starts[node + 1];
    double pivot = leaks[node];
    for (long i = first; i < last; i++) pivot += links[i];
    pivots[node] = pivot;
    for (long i = first; i < last; i++) {
      const long neighbour = rows[i];
      const double share = links[i] / pivot;
      leaks[neighbour] += share * leaks[node];
      long slot = starts[neighbour];
      for (long j = i + 1; j < last; j++) {
        while (rows[slot] != rows[j]) slot++;
        links[slot] += share * links[j];
      }
      links[i] = share;
    }
  }
  return 0;
}

/* Replace the inflow at each node by its pressure. */
long solve(long count, const long *starts, const long *rows, const double *shares,
           const double *pivots, double *values)
{
  for (long node = 0; node < count; node++)
    for (long i = starts[node]; i < starts[node + 1]; i++) values[rows[i]] += shares[i] * values[node];
  for (long node = count - 1; node >= 0; node--) {
    values[node] /= pivots[node];
    for (long i = starts[node]; i < starts[node + 1]; i++) values[node] += shares[i] * values[rows[i]];
  }
  return 0;
}
