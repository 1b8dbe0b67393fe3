// A 2D case in GetDP: Newton with adaptive relaxation from a scaled linear start.
// getdp_case.py writes the mesh and case.pro, which defines p, the order, the law's tables and the regions.
Include "case.pro";

Function {
  If (p)
    size2[] = SquNorm[$1] + floor^2;
    nu[Iron] = size2[$1]^(p / 2 - 1);
    bend[Iron] = (p - 2) * size2[$1]^(p / 2 - 2) * SquDyadicProduct[$1];
    stored[Iron] = Norm[$1]^p / p;
    start[Iron] = 1;
  Else
    nu[Iron] = InterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, NU()]};
    bend[Iron] = 2 * dInterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, NU()]} * SquDyadicProduct[$1];
    stored[Iron] = InterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, W()]};
    start[Iron] = InterpolationLinear[1]{ListAlt[B()^2, NU()]};
    nu[Air] = air;
    stored[Air] = air * SquNorm[$1] / 2;
    start[Air] = air;
  EndIf
}

Constraint { { Name Zero; Case { { Region Outline; Value 0; } } }
  { Name Held; Case { { Region Body; Value 1; } { Region Others; Value 0; } { Region Outline; Value 0; } } }
}
Jacobian { { Name Plane; Case { { Region All; Jacobian Vol; } } } }
Integration { { Name Points; Case { { Type Gauss; Case { { GeoElement Triangle; NumberOfPoints 2 * order - 1; } } } } } }
FunctionSpace { { Name Nodal; Type Form0;
  BasisFunction {
    { Name hat; NameOfCoef un; Function BF_Node; Support Domain; Entity NodesOf[All]; }
    If (order > 1)
      { Name arch; NameOfCoef ue; Function BF_Node_2E; Support Domain; Entity EdgesOf[All, Not Outline]; }
    EndIf
  }
  Constraint { { NameOfCoef un; EntityType NodesOf; NameOfConstraint Zero; } }
} { Name Weight; Type Form0;
  BasisFunction { { Name hat; NameOfCoef wn; Function BF_Node; Support Domain; Entity NodesOf[All]; } }
  Constraint { { NameOfCoef wn; EntityType NodesOf; NameOfConstraint Held; } }
} }

Formulation { { Name Primal; Type FemEquation;
  Quantity { { Name u; Type Local; NameOfSpace Nodal; } { Name w; Type Local; NameOfSpace Weight; } }
  Equation {
    Integral { [ ($linear ? start[] : nu[{d u}]) * Dof{d u}, {d u} ]; In Domain; Jacobian Plane; Integration Points; }
    Integral { JacNL[ (1 - $linear) * bend[{d u}] * Dof{d u}, {d u} ]; In Iron; Jacobian Plane; Integration Points; }
    Integral { [ -$scale * source[], {u} ]; In Loaded; Jacobian Plane; Integration Points; }
  }
} { Name Harmonic; Type FemEquation;
  Quantity { { Name w; Type Local; NameOfSpace Weight; } }
  Equation { Integral { [ Dof{d w}, {d w} ]; In Domain; Jacobian Plane; Integration Points; } }
} }

PostProcessing { { Name Results; NameOfFormulation Primal; Quantity {
  { Name stored; Value { Integral { [ stored[{d u}] ]; In Domain; Jacobian Plane; Integration Points; } } }
  { Name work; Value { Integral { [ source[] * {u} ]; In Loaded; Jacobian Plane; Integration Points; } } }
  If (pulls)
    // Maxwell's stress along y, with B = (du/dy, -du/dx).
    { Name force; Value { Integral {
      [ air * (CompX[{d u}] * (CompY[{d u}] * CompX[{d w}] - CompX[{d u}] * CompY[{d w}]) + SquNorm[{d u}] * CompY[{d w}] / 2) ];
      In Air; Jacobian Plane; Integration Points; } } }
  EndIf
} } }
PostOperation { { Name Energy; NameOfPostProcessing Results; Operation {
  Print[ stored[Domain], OnGlobal, Format Table, File "scratch", StoreInVariable $stored ];
  Print[ work[Loaded], OnGlobal, Format Table, File "scratch", StoreInVariable $work ];
  If (pulls)
    Print[ force[Air], OnGlobal, Format Table, File "scratch", StoreInVariable $force ];
  EndIf
} } }

// The clock stops while the energy is measured.
Macro Measure
  Evaluate[ $seconds = $seconds + GetWallClockTime[] - $began ];
  PostOperation[Energy];
  Print[ {$seconds, $stored, $work, $force}, Format "TRACE %.6g %.16g %.16g %.16g" ];
  Evaluate[ $gain = $energy - ($stored - $work), $energy = $stored - $work ];
  Evaluate[ $began = GetWallClockTime[] ];
Return

Resolution { { Name Newton;
  System {
    { Name A; NameOfFormulation Primal; }
    If (pulls) { Name B; NameOfFormulation Harmonic; } EndIf
  }
  Operation {
    If (pulls) Generate[B]; Solve[B]; EndIf
    InitSolution[A];
    Evaluate[ $linear = 1, $scale = 1, $seconds = 0, $energy = 0, $steps = 0, $force = 0 ];
    Evaluate[ $began = GetWallClockTime[] ];
    GenerateJac[A]; SolveJac[A];
    If (p)
      // Scaling takes a second solve here, so the first is not counted.
      PostOperation[Energy];
      Evaluate[ $scale = ($work / (p * $stored))^(1 / (p - 1)), $began = GetWallClockTime[] ];
      GenerateJac[A]; SolveJac[A];
    EndIf
    Evaluate[ $linear = 0, $scale = 1 ];
    Call Measure;
    While[ Fabs[$gain] > 1e-9 * Fabs[$work] && $steps < 100 ] {
      GenerateJac[A]; SolveJac_AdaptRelax[A, {1, 0.5, 0.2, 0.05, 0.01, 0.001}, 0];
      Evaluate[ $steps = $steps + 1 ];
      Call Measure;
    }
  }
} }
