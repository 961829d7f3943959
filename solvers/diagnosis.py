"""Say why a KSP has failed, in PETSc's own terms, and what may help."""

from firedrake.petsc import PETSc

_REASONS = PETSc.KSP.ConvergedReason
_PC_REASONS = PETSc.PC.FailedReason
#: Where petsc4py has another name for a reason than PETSc prints.
_PRINTED = {"DIVERGED_MAX_IT": "DIVERGED_ITS"}

_INDEFINITE = "fgmres or minres, because a facet system with conduits is indefinite"
_STRONGER = "a stronger preconditioner"
_PIVOTING = "a factorisation that pivots, such as lu with pc_factor_mat_solver_type mumps"
_FIND_INNER = "condensed_field_ksp_error_if_not_converged, to see which inner solver fails"
_REMEDIES = {
    _REASONS.DIVERGED_MAX_IT: "a larger condensed_field_ksp_max_it",
    _REASONS.DIVERGED_INDEFINITE_MAT: _INDEFINITE,
    _REASONS.DIVERGED_INDEFINITE_PC: "fgmres, or a preconditioner that is positive definite",
    _REASONS.DIVERGED_NONSYMMETRIC: "fgmres, which needs no symmetry",
    _REASONS.DIVERGED_DTOL: f"fgmres, whose residual cannot grow, or {_STRONGER}",
    _REASONS.DIVERGED_BREAKDOWN: f"fgmres, which lets the preconditioner vary, or {_STRONGER}",
    _REASONS.DIVERGED_BREAKDOWN_BICG: "fgmres",
    _REASONS.DIVERGED_NANORINF: "a preconditioner that needs no nonzero diagonal",
}
_PC_REMEDIES = {
    _PC_REASONS.FACTOR_STRUCT_ZEROPIVOT: _PIVOTING,
    _PC_REASONS.FACTOR_NUMERIC_ZEROPIVOT: _PIVOTING,
    _PC_REASONS.FACTOR_OUTMEMORY: "more memory, or a larger mat_mumps_icntl_14",
}


def diagnosis(ksp: PETSc.KSP, finding: str, has_run: bool, at_limit: bool = False) -> list[str]:
    """Return what we found with PETSc's reason added, and then the remedy if one is known.

    `has_run` says whether the KSP has solved, so that it has a reason. `at_limit` says whether its
    passes together have taken `ksp_max_it` iterations. The call is collective.
    """
    failures = ksp.comm.tompi4py().allgather(int(ksp.pc.getFailedReason()))
    failure = next(filter(None, failures), 0)
    reason = ksp.getConvergedReason() if has_run else 0
    if failure or reason == _REASONS.DIVERGED_PCSETUP_FAILED:
        names = f"DIVERGED_PC_FAILED, {_name(_PC_REASONS, failure)}"
        remedy = _PC_REMEDIES.get(failure, _FIND_INNER)
        return [f"{finding} ({names})", remedy]
    if ksp.getType() == PETSc.KSP.Type.PREONLY:
        if ksp.pc.getType() in ("cholesky", "lu", "python"):
            return [finding]
        return [finding, "a Krylov method, since preonly suits only an exact preconditioner"]
    if at_limit and reason > 0:
        reason = _REASONS.DIVERGED_MAX_IT
    if reason > 0:
        finding += f", though PETSc reported {_name(_REASONS, reason)} for its own norm"
        return [finding, "fgmres, which measures the true residual"]
    if reason < 0:
        return [f"{finding} ({_name(_REASONS, reason)})", _REMEDIES.get(reason, _STRONGER)]
    return [finding, "another preconditioner, since this one broke down"]


def _name(reasons: type, code: int) -> str:
    """Return the name that PETSc prints for the code of a reason."""
    name = next((key for key, value in vars(reasons).items() if value == code), str(code))
    return _PRINTED.get(name, name)
