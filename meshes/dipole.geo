// A quarter of an H-dipole, in mm. The beam runs along z through the origin, and y = 0 is the midplane.
// The shim is a step on the pole's edge, with a ramp of 2 mm towards the beam.
DefineConstant[ gap = 50, pole = 100, shim_width = 12, shim_height = 1, size = 3 ];

face = gap / 2; edge = pole / 2; tip = face - shim_height; ramp = 2;
// The pole widens towards its root, which also carries the flux that fringes.
root = edge + 20; window = root + 70; roof = face + 70; yoke = 85;

x() = {0, window, window + yoke, window + yoke, 0, 0};
y() = {0, 0, 0, roof + yoke, roof + yoke, face};
x() += {edge - shim_width - ramp, edge - shim_width, edge, edge, root, window};
y() += {face, tip, tip, face + 5, roof, roof};
x() += {root + 5, window - 5, window - 5, root + 5};
y() += {face + 10, face + 10, roof - 5, roof - 5};
For k In {0:15}
  Point(k + 1) = {x(k), y(k), 0};
EndFor
For k In {1:11}
  Line(k) = {k, k + 1};
EndFor
Line(12) = {12, 2};
For k In {0:3}
  Line(13 + k) = {13 + k, 13 + (k + 1) % 4};
EndFor
Line(17) = {6, 1};

Curve Loop(1) = {2:12};
Curve Loop(2) = {13:16};
Curve Loop(3) = {-17, 6:12, -1};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Plane Surface(3) = {3, 2};
Physical Surface("yoke") = {1};
Physical Surface("coil") = {2};
Physical Surface("air") = {3};
Physical Curve("midplane") = {1, 2};

// Cells have the given size in the gap, and are smaller at the shim's singular corners.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * min(1 + 0.15 * (max(x - %g, 0) + max(y - %g, 0)), 10)", size, edge, face);
Field[2] = Distance;
Field[2].PointsList = {7:9};
Field[3] = MathEval;
Field[3].F = Sprintf("%g * (0.1 + 0.2 * F2)", size);
Field[4] = Min;
Field[4].FieldsList = {1, 3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0;
