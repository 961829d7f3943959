// A well of radius 0.1 m through all layers of a round field. The cells are needles at the well
// and thin plates at the edge.
radius = 0.1; reach = 500; thickness = 10;
sides = 12; // cells around the well, a multiple of 4
layers = 4;

// A polygon's corners lie a little outside its circle, so that the two have the same area.
corner = Sqrt(2 * Pi / sides / Sin(2 * Pi / sides));
radii[] = {radius, reach};
Point(1) = {0, 0, 0};
For i In {1:2}
  For j In {0:3}
    Point(10 * i + j) = {corner * radii[i - 1] * Cos(j * Pi / 2), corner * radii[i - 1] * Sin(j * Pi / 2), 0};
  EndFor
  For j In {0:3}
    Circle(10 * i + j) = {10 * i + j, 1, 10 * i + (j + 1) % 4};
  EndFor
  Curve Loop(i) = {10 * i:10 * i + 3};
EndFor
Transfinite Curve{:} = sides / 4 + 1;
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};

// The cells grow away from the well's wall, outwards and inwards.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * Sqrt(x^2 + y^2) + 2 * Max(0, %g - Sqrt(x^2 + y^2))", 2 * Pi / sides, radius);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.Algorithm = 5; // Delaunay: the default can leave so steep a grading unresolved

well[] = Extrude {0, 0, thickness} {Surface{1}; Layers{layers};};
rock[] = Extrude {0, 0, thickness} {Surface{2}; Layers{layers};};
Physical Volume("well") = {well[1]};
Physical Volume("rock") = {rock[1]};
Physical Surface("wellhead") = {well[0]};
Physical Surface("edge") = {rock[{2:5}]};
