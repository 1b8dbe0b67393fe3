// TEAM workshop problem 13, above its mirror plane z = 0, in mm.
// Mesh it with: gmsh -3 -bin team13.geo
// `size` scales every cell; a half gives about five times as many.
SetFactory("OpenCASCADE");
DefineConstant[ size = 1 ];

Box(1) = {-1.6, -25, 0, 3.2, 50, 63.2};

Box(11) = {2.1, 15, 0, 123.2, 50, 63.2};
Box(12) = {2.1, 15, 0, 120, 50, 60};
BooleanDifference(2) = { Volume{11}; Delete; }{ Volume{12}; Delete; };
Box(13) = {-125.3, -65, 0, 123.2, 50, 63.2};
Box(14) = {-122.1, -65, 0, 120, 50, 60};
BooleanDifference(3) = { Volume{13}; Delete; }{ Volume{14}; Delete; };

Rectangle(101) = {-100, -100, 0, 200, 200, 50};
Rectangle(102) = {-75, -75, 0, 150, 150, 25};
BooleanDifference(103) = { Surface{101}; Delete; }{ Surface{102}; Delete; };
coil() = Extrude{0, 0, 50}{ Surface{103}; };

Box(5) = {-250, -250, 0, 500, 500, 250};
BooleanFragments{ Volume{1, 2, 3, coil(1), 5}; Delete; }{}

air() = Volume{:};
air() -= {1, 2, 3, coil(1)};
Physical Volume("steel") = {1, 2, 3};
Physical Volume("coil") = {coil(1)};
Physical Volume("air") = air();
Physical Surface("mirror") = Surface In BoundingBox{-251, -251, -0.1, 251, 251, 0.1};

// The field is singular along the steel's edges, and most of all at the two gaps.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (1.3 + 0.6 * Sqrt(Max(Abs(x) - 2.1, 0)^2 + Max(Abs(Abs(y) - 20) - 5, 0)^2 + Max(Abs(z - 61.6) - 1.6, 0)^2))", size);
Field[2] = Distance;
Field[2].CurvesList = {Unique(Abs(Boundary{ Surface{Boundary{ Volume{1, 2, 3}; }}; }))};
Field[2].NumPointsPerCurve = 400;
Field[3] = MathEval;
Field[3].F = Sprintf("%g * Min(7 + 0.5 * F2, 70)", size);
Field[4] = Min;
Field[4].FieldsList = {1, 3};
Background Field = 4;
MeshSize{ PointsOf{ Volume{coil(1)}; } } = 20 * size;
Mesh.MeshSizeExtendFromBoundary = 0;
