// A branching cave that drains to a spring, seen from above. Lengths are in metres.
SetFactory("OpenCASCADE");
width = 4;

// The two ends of each passage.
x0[] = {-10, 250, 480, 250, 480};  y0[] = {300, 300, 380, 300, 380};
x1[] = {250, 480, 820, 560, 600};  y1[] = {300, 380, 340, 120, 520};
For i In {0:4}
  Rectangle(i + 1) = {x0[i], y0[i] - width / 2, 0, Hypot(x1[i] - x0[i], y1[i] - y0[i]), width};
  Rotate {{0, 0, 1}, {x0[i], y0[i], 0}, Atan2(y1[i] - y0[i], x1[i] - x0[i])} {Surface{i + 1};}
EndFor
Disk(6) = {250, 300, 0, 3 * width}; // a chamber at each junction
Disk(7) = {480, 380, 0, 3 * width};
Rectangle(10) = {0, 0, 0, 1000, 600};

passages[] = BooleanUnion{Surface{1}; Delete;}{Surface{2:7}; Delete;};
cave[] = BooleanIntersection{Surface{passages[]}; Delete;}{Surface{10};};
BooleanFragments{Surface{10}; Delete;}{Surface{cave[]}; Delete;}
rock[] = Surface{:};
rock[] -= cave[];

Physical Surface("cave") = cave[];
Physical Surface("limestone") = rock[];
Physical Curve("spring") = Curve In BoundingBox{-1, 295, -1, 1, 305, 1};
Physical Curve("uplands") = Curve In BoundingBox{999, -1, -1, 1001, 601, 1};

MeshSize{PointsOf{Surface{rock[]};}} = 40;
MeshSize{PointsOf{Surface{cave[]};}} = 0.6 * width;
