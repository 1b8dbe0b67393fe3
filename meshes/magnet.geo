// A bar magnet above a steel plate, in mm. Mesh it with: gmsh -2 -bin magnet.geo
SetFactory("OpenCASCADE");
DefineConstant[ gap = 2, size = 1 ];

Rectangle(1) = {-10, gap, 0, 20, 8};
Rectangle(2) = {-30, -3, 0, 60, 3};
Disk(3) = {0, 0, 0, 150};
BooleanFragments{ Surface{1:3}; Delete; }{}

air() = Surface{:};
air() -= {1, 2};
Physical Surface("magnet") = {1};
Physical Surface("plate") = {2};
Physical Surface("air") = air();

MeshSize{ PointsOf{ Surface{:}; } } = 25 * size;
MeshSize{ PointsOf{ Surface{1, 2}; } } = size;
