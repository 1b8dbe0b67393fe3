// Eddy currents in steel at 50 Hz for 5/4 of a period, by backward Euler and Newton's method.
// getdp_case.py writes the mesh and case.pro.
Include "case.pro";

Function {
  nu[Iron] = InterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, NU()]};
  bend[Iron] = 2 * dInterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, NU()]} * SquDyadicProduct[$1];
  stored[Iron] = InterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, W()]};
  nu[Air] = air;
  stored[Air] = air * SquNorm[$1] / 2;
}

Constraint { { Name Zero; Case { { Region Outline; Value 0; } } } }
Jacobian { { Name Plane; Case { { Region All; Jacobian Vol; } } } }
Integration {
  { Name One; Case { { Type Gauss; Case { { GeoElement Triangle; NumberOfPoints 1; } } } } }
  { Name Three; Case { { Type Gauss; Case { { GeoElement Triangle; NumberOfPoints 3; } } } } }
}
FunctionSpace { { Name Nodal; Type Form0;
  BasisFunction { { Name hat; NameOfCoef un; Function BF_Node; Support Domain; Entity NodesOf[All]; } }
  Constraint { { NameOfCoef un; EntityType NodesOf; NameOfConstraint Zero; } }
} }

Formulation { { Name Primal; Type FemEquation;
  Quantity { { Name u; Type Local; NameOfSpace Nodal; } }
  Equation {
    Integral { [ nu[{d u}] * Dof{d u}, {d u} ]; In Domain; Jacobian Plane; Integration One; }
    Integral { JacNL[ bend[{d u}] * Dof{d u}, {d u} ]; In Iron; Jacobian Plane; Integration One; }
    Integral { DtDof[ sigma * Dof{u}, {u} ]; In Iron; Jacobian Plane; Integration Three; }
    Integral { [ -Sin[100 * Pi * $Time] * source[], {u} ]; In Loaded; Jacobian Plane; Integration One; }
  }
} }

PostProcessing { { Name Results; NameOfFormulation Primal; Quantity {
  { Name stored; Value { Integral { [ stored[{d u}] ]; In Domain; Jacobian Plane; Integration One; } } }
} } }
PostOperation { { Name Energy; NameOfPostProcessing Results; Operation {
  Print[ stored[Domain], OnGlobal, LastTimeStepOnly, Format Table, File "scratch", StoreInVariable $stored ];
} } }

Resolution { { Name Newton;
  System { { Name A; NameOfFormulation Primal; } }
  Operation {
    InitSolution[A];
    Evaluate[ $solves = 0, $most = 0, $began = GetWallClockTime[] ];
    TimeLoopTheta[0, 0.025 - 1e-9, 0.02 / count, 1] {
      Evaluate[ $before = $solves ];
      // The step ends when Newton's update is a thousandth of the solution.
      IterativeLoop[50, 1e-3, 1] {
        GenerateJac[A];
        If (relaxes) SolveJac_AdaptRelax[A, {1, 0.5, 0.2, 0.05}, 0]; Else SolveJac[A]; EndIf
        Evaluate[ $solves = $solves + 1 ];
      }
      Evaluate[ $most = Max[$most, $solves - $before] ];
      Test[ $most >= 50 ] { Break[]; }
    }
    Evaluate[ $seconds = GetWallClockTime[] - $began ];
    PostOperation[Energy];
    Print[ {$seconds, $solves, $most, $stored}, Format "TRACE %.6g %g %g %.16g" ];
  }
} }
