// A channel of two regions, over two kinds of rock. Every side of a region is a group of its own.
For i In {0:2}
  For j In {0:2}
    Point(1 + i + 3*j) = {i, 0.5*j, 0};
  EndFor
EndFor
For j In {0:2}
  For i In {0:1}
    Line(1 + i + 2*j) = {1 + i + 3*j, 2 + i + 3*j};
    Line(7 + j + 3*i) = {1 + j + 3*i, 4 + j + 3*i};
  EndFor
EndFor
For i In {0:1}
  For j In {0:1}
    Curve Loop(1 + i + 2*j) = {1 + i + 2*j, 8 + i + 3*j, -(3 + i + 2*j), -(7 + i + 3*j)};
    Plane Surface(1 + i + 2*j) = {1 + i + 2*j};
  EndFor
EndFor
Transfinite Curve{:} = 3;
Transfinite Surface{:};
Physical Surface("sand") = {1};
Physical Surface("chalk") = {2};
Physical Surface("cave") = {3};
Physical Surface("well") = {4};
Physical Curve("under_sand") = {1};
Physical Curve("under_chalk") = {2};
Physical Curve("roof") = {5};
Physical Curve("head") = {6};
Physical Curve("west") = {7};
Physical Curve("inlet") = {10};
Physical Curve("outlet") = {12};
