// TEAM workshop problem 24, above its mirror plane z = 0, in mm: a rotor that is locked at 22 degrees
// between two wound poles. `size` scales every cell.
SetFactory("OpenCASCADE");
DefineConstant[ size = 1 ];

Disk(1) = {0, 0, 0, 104.5};
Disk(2) = {0, 0, 0, 83.1};
Rectangle(3) = {-13.9, -90, 0, 27.8, 180};
Disk(4) = {0, 0, 0, 53.75};
BooleanDifference(5) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
poles() = BooleanDifference{ Surface{3}; Delete; }{ Surface{4}; Delete; };
BooleanUnion(50) = { Surface{5}; Delete; }{ Surface{poles()}; Delete; };

Disk(101) = {0, 0, 0, 38.1};
Rectangle(102) = {-12.7, -80, 0, 25.4, 160};
Rotate{ {0, 0, 1}, {0, 0, 0}, -22 * Pi / 180 }{ Surface{102}; }
Disk(103) = {0, 0, 0, 51.05};
Disk(104) = {0, 0, 0, 25.4};
BooleanIntersection(105) = { Surface{102}; Delete; }{ Surface{103}; Delete; };
BooleanUnion(106) = { Surface{101}; Delete; }{ Surface{105}; Delete; };
BooleanDifference(107) = { Surface{106}; Delete; }{ Surface{104}; Delete; };
stator() = Extrude{0, 0, 12.7}{ Surface{50}; };
rotor() = Extrude{0, 0, 12.7}{ Surface{107}; };

// A coil is drawn in the plane z = 0, and then turned upright.
Rectangle(1001) = {-41, -39.5, 0, 82, 79, 24};
Rectangle(1002) = {-17, -15.5, 0, 34, 31};
Rectangle(1003) = {-50, -50, 0, 100, 50};
BooleanDifference(1004) = { Surface{1001}; Delete; }{ Surface{1002, 1003}; Delete; };
Rotate{ {1, 0, 0}, {0, 0, 0}, Pi / 2 }{ Surface{1004}; }
Translate{0, 54.5, 0}{ Surface{1004}; }
upper() = Extrude{0, 17, 0}{ Surface{1004}; };
lower() = Translate{0, -126, 0}{ Duplicata{ Volume{upper(1)}; } };

Cylinder(100) = {0, 0, 0, 0, 0, 200, 250};
solids() = {stator(1), rotor(1), upper(1), lower(0)};
BooleanFragments{ Volume{solids(), 100}; Delete; }{}
air() = Volume{:};
air() -= solids();
Physical Volume("stator") = {stator(1)};
Physical Volume("rotor") = {rotor(1)};
Physical Volume("upper") = {upper(1)};
Physical Volume("lower") = {lower(0)};
Physical Volume("air") = air();

// The cells are smallest in the two gaps.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * Min(3 + 0.3 * Sqrt(Max(Abs(x) - 20, 0)^2 + (Abs(y) - 52)^2 + Max(z - 13, 0)^2), 10 + 0.5 * Sqrt(Max(Sqrt(x^2 + y^2) - 105, 0)^2 + Max(z - 13, 0)^2))", size);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
