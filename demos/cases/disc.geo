// A well of radius 1 in a disc of rock, seen from above.
SetFactory("OpenCASCADE");
radius = 100;

Disk(1) = {0, 0, 0, 1};
Disk(2) = {0, 0, 0, radius};
BooleanFragments{Surface{2}; Delete;}{Surface{1}; Delete;}
Physical Surface("well") = {1};
Physical Surface("rock") = {2};
Physical Curve("rim") = Abs(CombinedBoundary{Surface{:};});

// The cells grow with their distance from the well.
Field[1] = MathEval;
Field[1].F = "0.15 * Sqrt(x^2 + y^2) + 0.3 * Max(0, 0.95 - Sqrt(x^2 + y^2))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
