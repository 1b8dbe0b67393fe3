// A magnet and, at a distance, a small piece of iron on which it pulls weakly. In mm.
SetFactory("OpenCASCADE");
DefineConstant[ distance = 60, size = 6 ];

Rectangle(1) = {-10, -5, 0, 20, 10};
Rectangle(2) = {-1, distance, 0, 2, 2};
Disk(3) = {0, 0, 0, 200};
BooleanFragments{ Surface{1:3}; Delete; }{}

Physical Surface("magnet") = {1};
Physical Surface("piece") = {2};
Physical Surface("air") = {3};

MeshSize{ PointsOf{ Surface{3}; } } = 40;
MeshSize{ PointsOf{ Surface{1, 2}; } } = size;
