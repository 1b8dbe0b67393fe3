// A magnet under a plate, in mm. In 3D it is a slab of prisms, and of hexahedra in the plate.
// The file `make` saves its mesh in many formats.
SetFactory("OpenCASCADE");
DefineConstant[ dimension = 2, order = 1, sense = -1 ];
Rectangle(1) = {-5, -10, 0, 10, 10};
Rectangle(2) = {-8, 2, 0, 16, 3};
Rectangle(3) = {-20, -20, 0, 40, 40};
BooleanFragments{ Surface{1:3}; Delete; }{}
MeshSize{ PointsOf{ Surface{3}; } } = 20;
MeshSize{ PointsOf{ Surface{1, 2}; } } = 4;
If (dimension == 2)
  Physical Surface("magnet", 11) = {1};
  Physical Surface("plate", 12) = {2};
  Physical Surface("air", 13) = {3};
  face() = Curve In BoundingBox{-9, 1.9, -1, 9, 2.1, 1};
  Physical Curve("face", 21) = {sense * face(0)};
  Physical Curve("top", 22) = Curve In BoundingBox{-21, 19, -1, 21, 21, 1};
Else
  Recombine Surface{2};
  Extrude{0, 0, 6}{ Surface{1:3}; Layers{1}; Recombine; }
  Physical Volume("magnet", 11) = {1};
  Physical Volume("plate", 12) = {2};
  Physical Volume("air", 13) = {3};
  face() = Surface In BoundingBox{-9, 1.9, -1, 9, 2.1, 7};
  Physical Surface("face", 21) = {sense * face(0)};
  Physical Surface("top", 22) = Surface In BoundingBox{-21, 19, -1, 21, 21, 7};
EndIf
Mesh.ElementOrder = order;
Mesh.SecondOrderIncomplete = 1;
Mesh.SaveElementTagType = 2;
