// A round wellbore that enters a block of rock from above and ends inside it.
SetFactory("OpenCASCADE");
radius = 0.1;

Box(1) = {-1, -1, 0, 2, 2, 1};
Cylinder(2) = {0, 0, 0.3, 0, 0, 0.7, radius};
BooleanFragments{Volume{1}; Delete;}{Volume{2}; Delete;}
rock[] = Volume{:};
rock[] -= {2};

e = 1e-3;
top[] = Surface In BoundingBox{-2, -2, 1 - e, 2, 2, 1 + e};
bottom[] = Surface In BoundingBox{-2, -2, -e, 2, 2, e};
sides[] = Abs(CombinedBoundary{Volume{:};});
sides[] -= top[];
sides[] -= bottom[];
Physical Volume("well") = {2};
Physical Volume("rock") = rock[];
Physical Surface("wellhead") = Surface In BoundingBox{-0.2, -0.2, 1 - e, 0.2, 0.2, 1 + e};
Physical Surface("sides") = sides[];

size = 0.04; // at the well
MeshSize{PointsOf{Volume{rock[]};}} = 6 * size;
MeshSize{PointsOf{Volume{2};}} = size;
