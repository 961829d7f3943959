// The paper's vertical well: a rectangular conduit in a square of rock.
// Each square of a regular grid is cut into two triangles.
n = 64; // steps per unit length, a multiple of 4
xs[] = {0, 0.5, 1, 1.5};
ys[] = {0, 0.5, 1.5};

For i In {0:#xs[] - 1}
  For j In {0:#ys[] - 1}
    p = 10 * i + j + 1;
    Point(p) = {xs[i], ys[j], 0};
    If (i > 0)
      Line(100 + p) = {p - 10, p};
      Transfinite Curve{100 + p} = n * (xs[i] - xs[i - 1]) + 1;
    EndIf
    If (j > 0)
      Line(200 + p) = {p - 1, p};
      Transfinite Curve{200 + p} = n * (ys[j] - ys[j - 1]) + 1;
    EndIf
    If (i > 0 && j > 0)
      Curve Loop(p) = {99 + p, 200 + p, -(100 + p), -(190 + p)};
      Plane Surface(p) = {p};
      Transfinite Surface{p} = {p - 11, p - 1, p, p - 10} Right;
    EndIf
  EndFor
EndFor

well[] = {23};
outlet[] = {123};
rock[] = Surface{:};
rock[] -= well[];
outer[] = Abs(CombinedBoundary{Surface{:};});
outer[] -= outlet[];
Physical Surface("conduit", 1) = well[];
Physical Surface("reservoir", 2) = rock[];
Physical Curve("outlet", 11) = outlet[];
Physical Curve("farfield", 12) = outer[];
