// A superconducting tape, 4 mm wide, as a line in a circle of air. In mm.
SetFactory("OpenCASCADE");
DefineConstant[ cells = 40, growth = 0.6, reach = 20 ];

Disk(1) = {0, 0, 0, reach};
Point(11) = {-2, 0, 0};
Point(12) = {2, 0, 0};
Line(11) = {11, 12};
Curve{11} In Surface{1};
Physical Surface("air") = {1};
Physical Curve("tape") = {11};

// The cells are smallest at the tape's edges, where the flux enters.
Transfinite Curve{11} = cells + 1 Using Bump 0.02;
Field[1] = MathEval;
Field[1].F = Sprintf("0.25 / %g + %g * Min(Sqrt((Abs(x) - 2)^2 + y^2), 20 / %g + Sqrt(Max(Abs(x) - 2, 0)^2 + y^2))", cells, growth, cells);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
