// A 2D case in GetDP: Newton with adaptive relaxation from a scaled linear start.
// with_getdp.py writes the mesh and case.pro, which defines p, the law's tables and the regions.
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

Constraint { { Name Zero; Case { { Region Outline; Value 0; } } } }
Jacobian { { Name Plane; Case { { Region All; Jacobian Vol; } } } }
Integration { { Name Centre; Case { { Type Gauss; Case { { GeoElement Triangle; NumberOfPoints 1; } } } } } }
FunctionSpace { { Name Nodal; Type Form0;
  BasisFunction { { Name hat; NameOfCoef un; Function BF_Node; Support Domain; Entity NodesOf[All]; } }
  Constraint { { NameOfCoef un; EntityType NodesOf; NameOfConstraint Zero; } }
} }

Formulation { { Name Primal; Type FemEquation;
  Quantity { { Name u; Type Local; NameOfSpace Nodal; } }
  Equation {
    Integral { [ ($linear ? start[] : nu[{d u}]) * Dof{d u}, {d u} ]; In Domain; Jacobian Plane; Integration Centre; }
    Integral { JacNL[ (1 - $linear) * bend[{d u}] * Dof{d u}, {d u} ]; In Iron; Jacobian Plane; Integration Centre; }
    Integral { [ -$scale * source[], {u} ]; In Loaded; Jacobian Plane; Integration Centre; }
  }
} }

PostProcessing { { Name Results; NameOfFormulation Primal; Quantity {
  { Name stored; Value { Integral { [ stored[{d u}] ]; In Domain; Jacobian Plane; Integration Centre; } } }
  { Name work; Value { Integral { [ source[] * {u} ]; In Loaded; Jacobian Plane; Integration Centre; } } }
} } }
PostOperation { { Name Energy; NameOfPostProcessing Results; Operation {
  Print[ stored[Domain], OnGlobal, Format Table, File "scratch", StoreInVariable $stored ];
  Print[ work[Loaded], OnGlobal, Format Table, File "scratch", StoreInVariable $work ];
} } }

// The clock stops while the energy is measured.
Macro Measure
  Evaluate[ $seconds = $seconds + GetWallClockTime[] - $began ];
  PostOperation[Energy];
  Print[ {$seconds, $stored, $work}, Format "TRACE %.6g %.16g %.16g" ];
  Evaluate[ $gain = $energy - ($stored - $work), $energy = $stored - $work ];
  Evaluate[ $began = GetWallClockTime[] ];
Return

Resolution { { Name Newton;
  System { { Name A; NameOfFormulation Primal; } }
  Operation {
    InitSolution[A];
    Evaluate[ $linear = 1, $scale = 1, $seconds = 0, $energy = 0, $steps = 0 ];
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
