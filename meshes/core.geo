// A C-shaped core, its coil, and an armature across two gaps, in mm.
// core.msh is its mesh from: gmsh -2 -bin core.geo
SetFactory("OpenCASCADE");
DefineConstant[ gap = 1, size = 3 ];

Rectangle(1) = {-40, -60, 0, 80, 60};
Rectangle(2) = {-25, -45, 0, 50, 45};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Rectangle(4) = {-40, gap, 0, 80, 15};
Rectangle(5) = {-20, -43, 0, 40, 12};
Rectangle(6) = {-20, -74, 0, 40, 12};
Disk(7) = {0, -25, 0, 200};
// Without this the surfaces would overlap, and not share their nodes.
BooleanFragments{ Surface{3:7}; Delete; }{}

air() = Surface{:};
air() -= {3:6};
Physical Surface("core") = {3};
Physical Surface("armature") = {4};
Physical Surface("go") = {5};
Physical Surface("return") = {6};
Physical Surface("air") = air();
Physical Curve("outside") = CombinedBoundary{ Surface{:}; };

MeshSize{ PointsOf{ Surface{:}; } } = 10 * size;
MeshSize{ PointsOf{ Surface{3:6}; } } = size;
MeshSize{ Point In BoundingBox{-41, -0.1, -1, 41, gap + 0.1, 1} } = size / 4;
Field[1] = Box;
Field[1].XMin = 25; Field[1].XMax = 40; Field[1].YMin = 0; Field[1].YMax = gap;
Field[1].VIn = size / 4; Field[1].VOut = 10 * size; Field[1].Thickness = 100;
Field[2] = Box;
Field[2].XMin = -40; Field[2].XMax = -25; Field[2].YMin = 0; Field[2].YMax = gap;
Field[2].VIn = size / 4; Field[2].VOut = 10 * size; Field[2].Thickness = 100;
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
