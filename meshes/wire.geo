// A round wire of 1 mm radius beside a bar, which is air unless it is given a material. In mm.
SetFactory("OpenCASCADE");
DefineConstant[ size = 0.05, reach = 10 ];

Disk(1) = {0, 0, 0, 1};
Rectangle(2) = {1.5, -2, 0, 1, 4};
Disk(3) = {0, 0, 0, reach};
BooleanFragments{ Surface{1:3}; Delete; }{}
Physical Surface("wire") = {1};
Physical Surface("bar") = {2};
Physical Surface("air") = {3};

// The cells are smallest at the wire's surface, where the current enters.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (1 + 3 * Abs(Sqrt(x^2 + y^2) - 1))", size);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
