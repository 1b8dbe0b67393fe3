// A magnet in a square coil, under a steel plate that is set off to one side. In mm.
SetFactory("OpenCASCADE");
DefineConstant[ gap = 3, shift = 4, size = 6 ];

Box(1) = {-6, -6, -12, 12, 12, 12};
Box(2) = {shift - 15, -12, gap, 30, 27, 5};
Box(11) = {-16, -16, -11, 32, 32, 8};
Box(12) = {-10, -10, -11, 20, 20, 8};
BooleanDifference(3) = { Volume{11}; Delete; }{ Volume{12}; Delete; };
Box(4) = {-60, -60, -60, 120, 120, 120};
BooleanFragments{ Volume{1:4}; Delete; }{}

air() = Volume{:};
air() -= {1:3};
Physical Volume("magnet") = {1};
Physical Volume("plate") = {2};
Physical Volume("coil") = {3};
Physical Volume("air") = air();

MeshSize{ PointsOf{ Volume{:}; } } = 6 * size;
MeshSize{ PointsOf{ Volume{1:3}; } } = size;
