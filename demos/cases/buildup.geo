// A well with 3000 ft of rock around it, seen from above. Lengths are in feet.
SetFactory("OpenCASCADE");

Disk(1) = {0, 0, 0, 0.35};
Rectangle(2) = {-3000, -3000, 0, 6000, 6000};
BooleanFragments{Surface{2}; Delete;}{Surface{1}; Delete;}
Physical Surface("well") = {1};
Physical Surface("carbonate") = {2};

Field[1] = MathEval;
Field[1].F = "0.25 * Max(0.35, Sqrt(x^2 + y^2))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
