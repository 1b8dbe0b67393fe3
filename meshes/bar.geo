// A bar magnet that is turned by the angle, in degrees, within a circle of air. In mm.
SetFactory("OpenCASCADE");
DefineConstant[ angle = 0, size = 1 ];

Rectangle(1) = {-5, -2.5, 0, 10, 5};
Rotate{ {0, 0, 1}, {0, 0, 0}, angle * Pi / 180 }{ Surface{1}; }
Disk(2) = {0, 0, 0, 10};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("magnet") = {1};
Physical Surface("air") = {2};
MeshSize{ PointsOf{ Surface{:}; } } = size;
