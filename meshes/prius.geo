// The motor of the 2004 Toyota Prius, in mm, with the dimensions that pyleecan (Eomys) gives.
// The rotor is turned by the angle, in degrees. With 8 poles it is the whole machine.
DefineConstant[ angle = 0, poles = 1, size = 0.6 ];

pitch = Pi / 4;
shaft = 55.32; rotor = 80.2; bore = 80.95; outside = 134.62;
is_whole = poles == 8;
// A sector's rotor comes back after one pole, and the magnets' options then turn it over.
turned = (angle / 45 - Floor(angle / 45 + 1e-6)) * pitch;
is_staggered = turned > 1e-6 * pitch;
turned = is_staggered ? turned : 0;
Point(1) = {0, 0, 0};

// Points at x() and y(), turned about the origin. They are left in p().
Macro Place
  p() = {};
  For i In {0:#x() - 1}
    p(i) = newp;
    Point(p(i)) = {x(i) * Cos(turn) - y(i) * Sin(turn), x(i) * Sin(turn) + y(i) * Cos(turn), 0};
  EndFor
Return

// Lines through the points path(). They are left in l().
Macro Connect
  l() = {};
  For i In {0:#path() - 2}
    l(i) = newc; Line(l(i)) = {path(i), path(i + 1)};
  EndFor
Return

// The surface within the curves edge(). It is left in s.
Macro Fill
  loop = newll; Curve Loop(loop) = edge();
  s = news; Plane Surface(s) = {loop};
Return

// Arcs of one pole each, from the angle start on. They are left in l(), with their ends.
Macro Ring
  x() = {}; y() = {};
  For i In {0:poles - is_whole}
    x(i) = radius * Cos(i * pitch); y(i) = radius * Sin(i * pitch);
  EndFor
  turn = start; Call Place;
  l() = {};
  For i In {0:poles - 1}
    l(i) = newc; Circle(l(i)) = {p(i), 1, p((i + 1) % #p())};
  EndFor
  ends() = {p(0), p(#p() - 1)};
Return

// One half of a pocket, for a pole along x. The magnet's outer face runs from the apex to the tip.
bridge = rotor - 1.5; apex = rotor - 10.96;
tip_x = Sqrt(bridge^2 - 21^2);
tilt = Atan((tip_x - apex) / 21);
c = Cos(tilt); n = Sin(tilt);
rib = pitch / 2 - Asin(7 / bridge);
// The pocket's end runs beside the rib, down to the line of the ledge that holds the magnet.
down = (bridge * Cos(rib + tilt) - apex * c + 5.5) / Cos(pitch / 2 + tilt);
// On the magnet: the outer face's end, the ledge, the inner face's two ends, and the other ledge.
along() = {18.9, 18.9, 18.9, 0, 0}; deep() = {0, 5.5, 6.5, 6.5, 5.5};
For k In {0:4}
  half_x(k) = apex + along(k) * n - deep(k) * c;
  half_y(k) = along(k) * c + deep(k) * n;
EndFor
half_x() += {tip_x, bridge * Cos(rib), bridge * Cos(rib) - down * Cos(pitch / 2)};
half_y() += {21, bridge * Sin(rib), bridge * Sin(rib) - down * Sin(pitch / 2)};

air() = {}; pockets() = {}; leading() = {}; trailing() = {};
For pole In {0:poles - 1}
  turn = turned + (pole + 0.5) * pitch;
  x() = {apex, apex - 5.5 / c}; y() = {0, 0}; Call Place;
  top = p(0); bottom = p(1);
  between() = {}; outline() = {};
  For side In {-1:1:2}
    x() = half_x();
    For k In {0:7}
      y(k) = side * half_y(k);
    EndFor
    Call Place;
    path() = {top, p({0:4}), top}; Call Connect;
    edge() = l(); magnet() = l(); Call Fill;
    If (side < 0)
      trailing() += s;
    Else
      leading() += s;
    EndIf
    arc = newc; Circle(arc) = {p(5), 1, p(6)};
    path() = {p(0), p(5)}; Call Connect;
    end() = {l(0), arc};
    path() = {p(6), p(7), p(1)}; Call Connect;
    end() += l();
    edge() = {end(), -magnet(1)}; Call Fill;
    air() += s;
    path() = {p(4), bottom}; Call Connect;
    between() += {side * l(0), -side * magnet(5)};
    half() = {magnet(0), end(), magnet({2:4}), l(0)};
    For k In {0:#half() - 1}
      outline() += side * half(k);
    EndFor
  EndFor
  edge() = between(); Call Fill;
  air() += s;
  pockets(pole) = newll; Curve Loop(pockets(pole)) = outline();
EndFor

// A slot along x: its opening, and the body with its two round corners.
mouth = Sqrt(bore^2 - 0.965^2);
slots() = {}; teeth() = {}; faces() = {};
x() = {bore}; y() = {0}; turn = 0;
If (!is_whole)
  Call Place;
  bore_ends() = p(0); last = p(0);
EndIf
For slot In {0:6 * poles - 1}
  x() = {0, 1, 1, 30.3, 34.3, 30.3, 1, 1, 0, 30.3};
  y() = {-0.965, -0.965, -2.5, -4, 0, 4, 2.5, 0.965, 0.965, 0};
  For k In {0:9}
    x(k) += mouth;
  EndFor
  turn = (slot + 0.5) * pitch / 6; Call Place;
  If (is_whole && !slot)
    bore_ends() = p(0);
  Else
    arc = newc; Circle(arc) = {last, 1, p(0)};
    teeth() += arc; faces() += arc;
  EndIf
  last = p(8);
  path() = p({0:3}); Call Connect;
  wall() = l();
  arc = newc; Circle(arc) = {p(3), p(9), p(4)}; Circle(arc + 1) = {p(4), p(9), p(5)};
  path() = p({5:8}); Call Connect;
  wall() += {arc, arc + 1, l()};
  path() = {p(7), p(1)}; Call Connect;
  edge() = {wall({1:6}), l(0)}; Call Fill;
  slots() += s;
  teeth() += wall(); faces() += {wall(0), -l(0), wall(7)};
EndFor
If (is_whole)
  bore_ends(1) = bore_ends(0);
Else
  x() = {bore}; y() = {0}; turn = poles * pitch; Call Place;
  bore_ends(1) = p(0);
EndIf
arc = newc; Circle(arc) = {last, 1, bore_ends(1)};
teeth() += arc; faces() += arc;

radius = shaft; start = turned; Call Ring;
shaft_arcs() = l(); shaft_ends() = ends();
radius = rotor; Call Ring;
rotor_arcs() = l(); rotor_ends() = ends();
radius = outside; start = 0; Call Ring;
outer_arcs() = l(); outer_ends() = ends();

loop = newll; s = news;
If (is_whole)
  Curve Loop(loop) = shaft_arcs(); Curve Loop(loop + 1) = rotor_arcs();
  Curve Loop(loop + 2) = faces(); Curve Loop(loop + 3) = teeth();
  Curve Loop(loop + 4) = outer_arcs();
  s = news;
  Plane Surface(s) = {loop + 1, loop, pockets()};
  Plane Surface(s + 1) = {loop + 2, loop + 1};
  Plane Surface(s + 2) = {loop + 4, loop + 3};
Else
  // Each side runs out through the rotor, back along the middle of the gap, and through the stator.
  middle = (rotor + bore) / 2;
  For side In {0:1}
    x() = {middle}; y() = {0}; turn = side * poles * pitch; Call Place;
    back = p(0);
    If (is_staggered)
      turn += turned; Call Place;
    EndIf
    path() = {shaft_ends(side), rotor_ends(side), p(0)}; Call Connect;
    own() = l();
    If (is_staggered)
      arc = newc; Circle(arc) = {p(0), 1, back};
      own() += arc;
    EndIf
    path() = {back, bore_ends(side), outer_ends(side)}; Call Connect;
    sides~{side}() = {own(), l()};
  EndFor
  count = #sides_0();
  For k In {0:count - 1}
    Periodic Curve{sides_1(k)} = {sides_0(k)} Rotate{ {0, 0, 1}, {0, 0, 0}, poles * pitch };
  EndFor
  Physical Curve("first") = sides_0();
  Physical Curve("last") = sides_1();
  loop = newll;
  Curve Loop(loop) = {sides_0(0), rotor_arcs(), -sides_1(0), -shaft_arcs()};
  Curve Loop(loop + 1) = {sides_0({1:count - 2}), faces(), -sides_1({1:count - 2}), -rotor_arcs()};
  Curve Loop(loop + 2) = {sides_0(count - 1), outer_arcs(), -sides_1(count - 1), -teeth()};
  s = news;
  Plane Surface(s) = {loop, pockets()};
  Plane Surface(s + 1) = {loop + 1};
  Plane Surface(s + 2) = {loop + 2};
EndIf

Physical Surface("rotor") = {s};
Physical Surface("gap") = {s + 1};
Physical Surface("stator") = {s + 2};
Physical Surface("pockets") = air();
Physical Surface("leading") = leading();
Physical Surface("trailing") = trailing();
// Each phase has two slots a pole, and comes back under the next one.
For k In {0:5}
  own() = {};
  For slot In {2 * k:6 * poles - 1:12}
    own() += slots({slot, slot + 1});
  EndFor
  If (k < 3 * poles)
    Physical Surface(StrCat(StrSub("acbacb", k, 1), StrChoice(k < 3, "", "_back"))) = own();
  EndIf
EndFor
Physical Curve("rims") = {shaft_arcs(), outer_arcs()};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * min(1 + 0.4 * abs(sqrt(x^2 + y^2) - 80), 6)", size);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
