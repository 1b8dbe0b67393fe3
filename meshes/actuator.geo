// An axisymmetric actuator. Its constants are the stroke and the size of the cells, in mm.
Include "actuator_parts.geo";

Physical Surface("yoke") = {1, 2};
Physical Surface("plunger") = {3};
Physical Surface("magnet") = {4};
Physical Surface("coil") = {5};
Physical Surface("air") = air();
Physical Curve("outline") = CombinedBoundary{ Surface{:}; };

MeshSize{ PointsOf{ Surface{:}; } } = 3 * size;
MeshSize{ PointsOf{ Surface{4, 5}; } } = size;
// The field is singular at the iron's corners.
MeshSize{ PointsOf{ Surface{1:3}; } } = size / 3;
