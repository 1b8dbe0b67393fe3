// Two spheres of 10 mm radius, 30 mm apart, in a ball of air, in mm.
// Mesh it with: gmsh -3 -order 2 spheres.geo
SetFactory("OpenCASCADE");
DefineConstant[ size = 6 ];

Sphere(1) = {0, 0, 0, 10};
Sphere(2) = {0, 0, 30, 10};
Sphere(3) = {0, 0, 15, 200};
BooleanFragments{ Volume{1:3}; Delete; }{}
Physical Volume("m1") = {1};
Physical Volume("m2") = {2};
Physical Volume("air") = {3};
MeshSize{ PointsOf{ Volume{3}; } } = 60;
MeshSize{ PointsOf{ Volume{1, 2}; } } = size;
