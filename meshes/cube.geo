// An eighth of a cube of 10 mm, in a box of 100 mm. `size` is that of the cells at the cube's faces.
SetFactory("OpenCASCADE");
DefineConstant[ size = 0.4 ];

Box(1) = {0, 0, 0, 5, 5, 5};
Box(2) = {0, 0, 0, 50, 50, 50};
BooleanFragments{ Volume{1, 2}; Delete; }{}
Physical Volume("cube") = {1};
Physical Volume("air") = {2};
Physical Surface("equator") = Surface In BoundingBox{-1, -1, -0.1, 51, 51, 0.1};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * (1 + 0.25 * Max(5 - Max(x, y), 0) + 0.9 * Max(Max(Max(x, y), z) - 5, 0))", size);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
