"""The paper's well problem in NGSolve, by the same scheme: a second opinion, and the time to beat.

    python ngsolve_peer.py MESH.msh THREADS direct|twolevel

It prints one JSON object. `seconds` runs from the mesh in memory to the cell fields, as ours does.
`direct` is NGSolve's sparse Cholesky factorisation, with one refinement. `twolevel` is GMRES to
1e-8, with the preconditioner below.
"""

import json
import resource
import sys
import time

import meshio
import netgen.meshing
import ngsolve as ng
import numpy as np
from ngsolve import CF, InnerProduct, div, ds, dx, grad

K, MU, KAPPA_F, KAPPA_M, SIGMA, ALPHA, P_F, P_M = 2, 1e-3, 1e-1, 1e-5, 0.9, 1.0, 1e4, 5e4


def read(path: str) -> tuple[ng.Mesh, np.ndarray]:
    """Return the mesh, whose file must tag the interface, and its cells' diameters."""
    source = meshio.read(path, file_format="gmsh")
    dim = 3 if "tetra" in source.cells_dict else 2
    mesh, diameters = netgen.meshing.Mesh(dim=dim), []
    mesh.AddPoints(np.ascontiguousarray(source.points))
    for name, (tag, d) in source.field_data.items():
        kind = ("line", "triangle", "tetra")[d - 1]
        elements = source.cells_dict[kind][source.cell_data_dict["gmsh:physical"][kind] == tag]
        index = mesh.AddRegion(name, dim=int(d))
        mesh.AddElements(int(d), index, np.ascontiguousarray(elements, np.int32), base=0)
        if d == dim:
            corners = source.points[elements]
            lengths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1)
            diameters.append(lengths.max(axis=(1, 2)))
    return ng.Mesh(mesh), np.concatenate(diameters)


def indicator(mesh: ng.Mesh, boundary: str) -> ng.GridFunction:
    """Return 1 on a boundary's facets, for integrals over the rims of the conduit's cells."""
    function = ng.GridFunction(ng.FacetFESpace(mesh, order=0))
    function.Set(1, definedon=mesh.Boundaries(boundary))
    return function


class TwoLevel(ng.BaseMatrix):
    """A two-level preconditioner for the condensed system.

    The smoother is block Gauss-Seidel on the rock's facets. The coarse problem holds the conduit's
    unknowns and continuous linear pressures in the rock, and is solved directly.
    """

    def __init__(self, matrix: ng.BaseMatrix, space: ng.FESpace) -> None:
        super().__init__()
        mesh = space.mesh
        rock = mesh.Materials("reservoir")
        self.matrix = matrix
        self.work = matrix.CreateColVector()
        free = np.array(space.FreeDofs(True))
        starts = [space.Range(n).start for n in (7, 8, 9)]  # 7 and 8 are the rock's traces
        smoothed = np.zeros(space.ndof, bool)
        smoothed[starts[0] : starts[2]] = True
        interface = space.components[7].GetDofs(mesh.Boundaries("interface"))
        smoothed[starts[0] + np.flatnonzero(interface)] = False
        exact = np.flatnonzero(free & ~smoothed)
        smoothed &= free

        linear = ng.H1(mesh, order=1, definedon=rock)
        to_traces = ng.comp.ConvertOperator(
            linear, space.components[7], definedon=rock, geom_free=False
        )
        rows, columns, values = (np.array(part) for part in to_traces.COO())
        parts = [(exact, np.arange(len(exact)), np.ones(len(exact)))]
        for i, start in enumerate(starts[:2]):
            keep = smoothed[rows + start] & (abs(values) > 1e-12)
            first = len(exact) + i * linear.ndof
            parts.append((rows[keep] + start, columns[keep] + first, values[keep]))
        rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        used, columns = np.unique(columns, return_inverse=True)
        embed = ng.la.SparseMatrixd.CreateFromCOO(
            rows.tolist(), columns.tolist(), values.tolist(), space.ndof, len(used)
        )
        restrict = embed.CreateTranspose()
        inverse = (restrict @ (matrix @ embed)).Inverse(inverse="sparsecholesky")
        self.coarse = embed @ inverse @ restrict
        facets = ([d for d in space.GetDofNrs(f) if d >= 0 and smoothed[d]] for f in mesh.facets)
        self.smoother = matrix.CreateBlockSmoother([block for block in facets if block])

    def Mult(self, x: ng.BaseVector, y: ng.BaseVector) -> None:
        """Apply one symmetric two-level cycle to x, and put the result in y."""
        y[:] = 0
        self.smoother.Smooth(y, x, 2)
        self.work.data = x - self.matrix * y
        y.data += self.coarse * self.work
        self.smoother.SmoothBack(y, x, 2)

    def Shape(self) -> tuple[int, int]:
        """Return the shape of the condensed matrix."""
        return self.matrix.shape

    def CreateVector(self, _: bool) -> ng.BaseVector:
        """Return a vector of the condensed system."""
        return self.matrix.CreateColVector()


def solve(mesh: ng.Mesh, diameters: np.ndarray, solver: str) -> ng.GridFunction:
    """Assemble the condensed system, solve it, and return all fields, those of the cells too."""
    dim, S, D = mesh.dim, mesh.Materials("conduit"), mesh.Materials("reservoir")
    spaces = []
    for region in (S, D, D):
        spaces.append(ng.VectorL2(mesh, order=K, definedon=region))
        spaces.append(ng.L2(mesh, order=K - 1, definedon=region, lowest_order_wb=False))
    spaces.append(ng.FacetFESpace(mesh, order=K, definedon=S))
    spaces += [ng.FacetFESpace(mesh, order=K, definedon=D, dirichlet="farfield") for _ in range(2)]
    spaces += [ng.FacetFESpace(mesh, order=K, definedon=S) for _ in range(dim)]
    W = ng.FESpace(spaces)
    trial, test = W.TnT()
    us, ps, ud, pd, um, pm, tps, tpd, tpm, *tu = trial
    vs, qs, vd, qd, vm, qm, tqs, tqd, tqm, *tv = test
    du, dv, n = us - CF(tuple(tu)), vs - CF(tuple(tv)), ng.specialcf.normal(dim)
    h = ng.GridFunction(ng.L2(mesh, order=0))
    h.vec.FV().NumPy()[:] = diameters
    rim_s, rim_d = dx(S, element_boundary=True), dx(D, element_boundary=True)
    eu, ev = ng.Sym(grad(us)), ng.Sym(grad(vs))

    a = ng.BilinearForm(W, condense=True, symmetric=True)
    a += (2 * MU * InnerProduct(eu, ev) - ps * div(vs) - qs * div(us)).Compile() * dx(S)
    viscous = -2 * MU * (eu * n * dv + ev * n * du) + 20 * K**2 * MU / h * du * dv
    a += (viscous + tps * dv * n + tqs * du * n).Compile() * rim_s
    fracture = ud * vd / KAPPA_F - pd * div(vd) - qd * div(ud)
    matrix = um * vm / KAPPA_M - pm * div(vm) - qm * div(um)
    a += (fracture + matrix - SIGMA * KAPPA_M * (pd - pm) * (qd - qm)).Compile() * dx(D)
    a += (tpd * vd * n + tqd * ud * n + tpm * vm * n + tqm * um * n).Compile() * rim_d
    # A boundary element's normal has no fixed side, so take its sign from the conduit's cells.
    outward = ng.GridFunction(ng.FacetFESpace(mesh, order=0) ** dim)
    normals = indicator(mesh, "interface") * n * outward.space.TestFunction() * rim_s
    outward.vec.data = ng.LinearForm(normals).Assemble().vec
    ns = outward / ng.Norm(outward)
    ui, vi = (CF(tuple(w.Trace() for w in parts)) for parts in (tu, tv))
    slip = ALPHA * MU / KAPPA_F**0.5 * (ui * vi - (ui * ns) * (vi * ns))
    a += (slip + tpd.Trace() * vi * ns + tqd.Trace() * ui * ns) * ds("interface")

    w = ng.GridFunction(W)
    for component, pressure in ((7, P_F), (8, P_M)):
        w.components[component].Set(pressure, definedon=mesh.Boundaries("farfield"))
    a.Assemble()
    if solver == "direct":
        inverses = [a.mat.Inverse(W.FreeDofs(True), inverse="sparsecholesky")] * 2
    else:
        inverses = [
            ng.krylovspace.GMResSolver(a.mat, pre=TwoLevel(a.mat, W), tol=1e-8, maxiter=300)
        ]
    for inverse in inverses:
        w.vec.data -= inverse * (a.mat * w.vec).Evaluate()
    w.vec.data += a.harmonic_extension * w.vec
    return w


def main(path: str, threads: str, solver: str) -> None:
    """Solve, and print the time, the memory, and the numbers to compare."""
    mesh, diameters = read(path)
    ng.SetNumThreads(int(threads))
    ng.SetHeapSize(200_000_000)
    with ng.TaskManager():
        start = time.perf_counter()
        us, ps, _, pd, _, pm = solve(mesh, diameters, solver).components[:6]
        seconds = time.perf_counter() - start

        def integral(value: CF, region: str, rim: bool = False) -> float:
            return ng.Integrate(
                value * dx(region, bonus_intorder=2 * K, element_boundary=rim), mesh
            )

        flux = indicator(mesh, "outlet") * us * ng.specialcf.normal(mesh.dim)
        values = [
            integral(flux, "conduit", True),
            integral(SIGMA * KAPPA_M * (pm - pd), "reservoir"),
        ]
        for pressure, region in ((ps, "conduit"), (pd, "reservoir"), (pm, "reservoir")):
            values.append(integral(pressure, region) / integral(CF(1), region))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "peak_mib": peak, "values": values}))


if __name__ == "__main__":
    main(*sys.argv[1:])
