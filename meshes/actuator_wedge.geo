// A periodic wedge of the actuator, of so many degrees about y.
DefineConstant[ wedge = 10 ];
Include "actuator_parts.geo";

first() = {1:5, air()};
swept() = Extrude{ {0, 1, 0}, {0, 0, 0}, wedge * Pi / 180 }{ Surface{first()}; };
// For each surface that list has its image, its volume, and the volume's other faces.
at = 0;
For i In {0:#first() - 1}
  Periodic Surface{swept(at)} = {first(i)} Rotate{ {0, 1, 0}, {0, 0, 0}, wedge * Pi / 180 };
  parts(i) = swept(at + 1);
  faces() = Boundary{ Volume{parts(i)}; };
  at += #faces();
EndFor

Physical Volume("yoke") = parts({0, 1});
Physical Volume("plunger") = parts(2);
Physical Volume("magnet") = parts(3);
Physical Volume("coil") = parts(4);
Physical Volume("air") = parts({5:#parts() - 1});

MeshSize{ PointsOf{ Volume{:}; } } = 3 * size;
MeshSize{ PointsOf{ Volume{parts({3, 4})}; } } = size;
MeshSize{ PointsOf{ Volume{parts({0:2})}; } } = size / 3;
