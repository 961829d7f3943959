/* Read the tiles (PETSc's blocks) of an SBAIJ matrix, which petsc4py does not show. See sbaij.py. */
#include <petscmat.h>

/* Give the addresses of the row starts, columns and values of the part in the rank's own columns.
   PETSc copies nothing for these calls, so nothing is restored. */
long own(Mat matrix, const void **addresses)
{
  Mat block;
  PetscInt count;
  PetscBool done;
  PetscCall(MatGetDiagonalBlock(matrix, &block));
  PetscCall(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_TRUE, &count, (const PetscInt **)addresses,
                        (const PetscInt **)(addresses + 1), &done));
  PetscCall(MatSeqSBAIJGetArray(block, (PetscScalar **)(addresses + 2)));
  return 0;
}

/* Count the tiles in later ranks' columns, for each of the `many` tile rows in `which`. With `copy`,
   also write their global columns and their values, each tile column by column. */
long outer(Mat matrix, long many, const long *which, long copy, long *counts, long *columns,
           double *values)
{
  PetscInt first, end, width, length;
  const PetscInt *places;
  const PetscScalar *entries;
  PetscCall(MatGetOwnershipRange(matrix, &first, &end));
  PetscCall(MatGetBlockSize(matrix, &width));
  PetscCall(MatGetRowUpperTriangular(matrix));
  for (long n = 0, done = 0; n < many; done += counts[n++])
    for (PetscInt i = 0, row = first + which[n] * width; i < (copy ? width : 1); i++) {
      PetscCall(MatGetRow(matrix, row + i, &length, &places, copy ? &entries : NULL));
      PetscInt start = length;
      while (start && places[start - 1] >= end) start--;
      counts[n] = (length - start) / width;
      for (long j = 0; copy && j < length - start; j++) {
        columns[done + j / width] = places[start + j] / width;
        values[(done * width + j) * width + i] = entries[start + j];
      }
      PetscCall(MatRestoreRow(matrix, row + i, &length, &places, copy ? &entries : NULL));
    }
  PetscCall(MatRestoreRowUpperTriangular(matrix));
  return 0;
}
