/* The product of an SBAIJ matrix with a vector. It is compiled for one width W of the tiles (PETSc's
   blocks), so that the loops over a tile are unrolled. See sbaij.py. */
#include <petscmat.h>

enum { PAIRS = W / 2 };
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

/* result += matrix * given. Each stored tile is read once, for itself and for its transpose. */
static PetscErrorCode accumulate(Mat matrix, Vec given, Vec result)
{
  const PetscInt *starts, *columns;
  const double *x;
  double *values, *y;
  PetscInt count;
  PetscBool done;
  /* These two copy nothing. Restoring the values would tell PETSc that they have changed. */
  PetscCall(MatGetRowIJ(matrix, 0, PETSC_FALSE, PETSC_TRUE, &count, &starts, &columns, &done));
  PetscCall(MatSeqSBAIJGetArray(matrix, &values));
  PetscCall(VecGetArrayRead(given, &x));
  PetscCall(VecGetArray(result, &y));
  for (long row = 0; row < count; row++) {
    const double *own = x + row * W;
    Pair mine[PAIRS], sums[PAIRS] = {0};
    double last = 0; /* the sum that has no partner, if W is odd */
    for (int i = 0; i < PAIRS; i++) mine[i] = ((const Pair *)own)[i];
    for (long e = starts[row]; e < starts[row + 1]; e++) {
      const long column = columns[e];
      const double *tile = values + e * W * W, *other = x + column * W;
      for (int ahead = 512; ahead < 512 + W * W; ahead += 8) __builtin_prefetch(tile + ahead);
      Pair dots[W] = {0};
      for (int j = 0; j < W; j++, tile += W) {
        for (int i = 0; i < PAIRS; i++)
          sums[i] += ((const Pair *)tile)[i] * other[j], dots[j] += ((const Pair *)tile)[i] * mine[i];
        if (W % 2) last += tile[W - 1] * other[j], dots[j][0] += tile[W - 1] * own[W - 1];
      }
      if (column == row) continue;
      double *out = y + column * W;
      for (int j = 0; j + 1 < W; j += 2)
        *(Pair *)(out + j) += (Pair){dots[j][0], dots[j + 1][0]} + (Pair){dots[j][1], dots[j + 1][1]};
      if (W % 2) out[W - 1] += dots[W - 1][0] + dots[W - 1][1];
    }
    for (int i = 0; i < PAIRS; i++) ((Pair *)(y + row * W))[i] += sums[i];
    if (W % 2) y[row * W + W - 1] += last;
  }
  PetscCall(VecRestoreArrayRead(given, &x));
  return VecRestoreArray(result, &y);
}

static PetscErrorCode multiply(Mat matrix, Vec x, Vec y)
{
  PetscCall(VecZeroEntries(y));
  return accumulate(matrix, x, y);
}

static PetscErrorCode multiply_add(Mat matrix, Vec x, Vec y, Vec z)
{
  if (y != z) PetscCall(VecCopy(y, z));
  return accumulate(matrix, x, z);
}

/* Make these the MatMult and MatMultAdd of the part of a matrix in the rank's own columns. */
long install(Mat matrix)
{
  Mat block;
  PetscCall(MatGetDiagonalBlock(matrix, &block));
  PetscCall(MatSetOperation(block, MATOP_MULT, (PetscErrorCodeFn *)multiply));
  return MatSetOperation(block, MATOP_MULT_ADD, (PetscErrorCodeFn *)multiply_add);
}
