/* Factorise and solve with the Laplacian of a network of conductances. laplacian.py states the method.

   The strict lower triangle is stored in compressed sparse columns, with room for all fill. Column j
   has the entries from starts[j] up to starts[j + 1], and their `rows` are sorted. Entries are stored
   with their signs changed, so all are positive. */

/* Eliminate `count` nodes in order, by adding only positive numbers. On entry, `links` holds the
   conductances between nodes, and `leaks` those to the ground. On return, `links` holds the
   multipliers, `pivots` holds the diagonal factor, and `leaks` is overwritten. */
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

/* Replace the inflow at each node in `values` by its pressure, by forward and back substitution.
   `shares` are the multipliers from `factorise`. */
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
