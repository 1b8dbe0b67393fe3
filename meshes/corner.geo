// Fichera's corner: the cube [-1, 1]^3 less its positive octant.
// Mesh it with: gmsh -3 corner.geo
SetFactory("OpenCASCADE");
DefineConstant[ size = 0.5 ];

Box(1) = {-1, -1, -1, 2, 2, 2};
Box(2) = {0, 0, 0, 1, 1, 1};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Physical Volume("solid") = {3};
MeshSize{ PointsOf{ Volume{3}; } } = size;
