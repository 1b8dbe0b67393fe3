// The section of an actuator, in mm: x is the radius and y the height.
// The figures are those of a regression test of Agros2D.
SetFactory("OpenCASCADE");
// The plunger rises by the stroke, and meets the upper yoke at 30.
DefineConstant[ stroke = 0, size = 5 ];

Macro Polygon
  p = newp; c = newc; n = #r();
  For i In {0:n - 1}
    Point(p + i) = {r(i), z(i), 0};
  EndFor
  For i In {0:n - 1}
    Line(c + i) = {p + i, p + (i + 1) % n};
  EndFor
  loop = newll; Curve Loop(loop) = {c:c + n - 1};
  Plane Surface(part) = {loop};
Return

part = 1; r() = {10, 40, 40, 30, 30, 10}; z() = {0, 0, 52, 52, 10, 10};
Call Polygon;
part = 2; r() = {30, 40, 40, 0, 0, 10, 10, 30}; z() = {78, 78, 100, 100, 80, 80, 90, 90};
Call Polygon;
Rectangle(3) = {0, stroke - 20, 0, 9, 70};
Rectangle(4) = {30, 52, 0, 10, 26};
Rectangle(5) = {12, 12, 0, 16, 76};
Disk(6) = {0, 50, 0, 100};
Rectangle(7) = {0, -60, 0, 110, 220};
BooleanIntersection(8) = { Surface{6}; Delete; }{ Surface{7}; Delete; };
// Without this the surfaces would overlap, and not share their nodes.
BooleanFragments{ Surface{1:5, 8}; Delete; }{}
air() = Surface{:};
air() -= {1:5};
