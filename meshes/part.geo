// An L-shaped bracket with a round hole. Mesh it with: gmsh -2 -bin part.geo
SetFactory("OpenCASCADE");
DefineConstant[ size = 0.06 ];

Rectangle(1) = {0, 0, 0, 2, 1.4, 0.15};
Rectangle(2) = {1.1, 0.6, 0, 1, 1};
Disk(3) = {0.5, 0.9, 0, 0.18};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2, 3}; Delete; };

hole() = Curve In BoundingBox{0.3, 0.7, -1, 0.7, 1.1, 1};
outline() = Abs(Boundary{ Surface{4}; });
outline() -= hole();
Physical Surface("plate") = {4};
Physical Curve("hole") = hole();
Physical Curve("outline") = outline();
Mesh.MeshSizeMax = size;
