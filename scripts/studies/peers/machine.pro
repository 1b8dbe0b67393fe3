// A planar sector or a body of revolution in GetDP, by Newton's method.
// machines.py writes case.pro, with the regions, the sources and the steel's tables.
Include "case.pro";

Function {
  mu0 = 4e-7 * Pi;
  nu[Iron] = InterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, NU()]};
  bend[Iron] = 2 * dInterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, NU()]} * SquDyadicProduct[$1];
  stored[Iron] = InterpolationLinear[SquNorm[$1]]{ListAlt[B()^2, W()]};
  nu[Region[{Air, Coils}]] = 1 / mu0;
  stored[Region[{Air, Coils}]] = SquNorm[$1] / (2 * mu0);
  nu[Magnets] = 1 / (mu0 * recoil);
  stored[Magnets] = SquNorm[$1 - remanence[]] / (2 * mu0 * recoil);
  traction[] = ($1 * ($1 * $2) - $2 * SquNorm[$1] / 2) / mu0;
  // GetDP's potential points out of the plane, which is against the direction round the axis.
  sense = revolved ? -1 : 1;
  girth = revolved ? 2 * Pi : 1;
  motion[] = revolved ? Vector[0, 1, 0] : Vector[-Y[], X[], 0];
}

Constraint {
  { Name Potential; Case {
    { Region Outline; Value 0; }
    If (!revolved)
      { Region Last; SubRegion Outline; Type Link; RegionRef First; SubRegionRef Outline;
        Coefficient -1; Function Rotate[XYZ[], 0, 0, -Pi / 4]; }
    EndIf
  } }
  // The share of the moving body's motion.
  { Name Weight; Case {
    If (revolved)
      { Region Moving; Value 1; }
      { Region Still; Value 0; }
    Else
      { Region Air; Value Max[0, Min[1, (0.08095 - Norm[XYZ[]]) / 0.00075]]; }
    EndIf
  } }
}
Jacobian { { Name Body; Case {
  If (revolved)
    { Region All; Jacobian VolAxi; }
  Else
    { Region All; Jacobian Vol; }
  EndIf
} } }
Integration { { Name Gauss; Case { { Type Gauss; Case {
  { GeoElement Triangle; NumberOfPoints (revolved ? 7 : 1); }
} } } } }
FunctionSpace {
  { Name Potential; Type Form1P;
    BasisFunction {
      { Name hat; NameOfCoef an; Function BF_PerpendicularEdge; Support Domain; Entity NodesOf[All]; }
      If (revolved)
        { Name bubble; NameOfCoef ae; Function BF_PerpendicularEdge_2E; Support Domain; Entity EdgesOf[All]; }
      EndIf
    }
    Constraint {
      { NameOfCoef an; EntityType NodesOf; NameOfConstraint Potential; }
      If (revolved)
        { NameOfCoef ae; EntityType EdgesOf; NameOfConstraint Potential; }
      EndIf
    }
  }
  { Name Weight; Type Form0;
    BasisFunction { { Name hat; NameOfCoef wn; Function BF_Node; Support Air; Entity NodesOf[All]; } }
    Constraint { { NameOfCoef wn; EntityType NodesOf; NameOfConstraint Weight; } }
  }
}

Formulation { { Name Field; Type FemEquation;
  Quantity { { Name a; Type Local; NameOfSpace Potential; } { Name w; Type Local; NameOfSpace Weight; } }
  Equation {
    Integral { [ nu[{d a}] * Dof{d a}, {d a} ]; In Domain; Jacobian Body; Integration Gauss; }
    Integral { JacNL[ bend[{d a}] * Dof{d a}, {d a} ]; In Iron; Jacobian Body; Integration Gauss; }
    Integral { [ -nu[] * remanence[], {d a} ]; In Magnets; Jacobian Body; Integration Gauss; }
    Integral { [ Vector[0, 0, -sense * current[] / SurfaceArea[]], {a} ]; In Coils; Jacobian Body; Integration Gauss; }
    Integral { [ Dof{d w}, {d w} ]; In Air; Jacobian Body; Integration Gauss; }
  }
} }

Resolution { { Name Newton;
  System { { Name A; NameOfFormulation Field; } }
  Operation {
    InitSolution[A];
    IterativeLoop[100, 1e-7, 1] {
      GenerateJac[A]; SolveJac_AdaptRelax[A, {1, 0.5, 0.2, 0.05}, 0];
    }
    PostOperation[Figures];
  }
} }

PostProcessing { { Name Results; NameOfFormulation Field; Quantity {
  { Name energy; Value { Integral { [ girth * stored[{d a}] ]; In Domain; Jacobian Body; Integration Gauss; } } }
  { Name linkage; Value { Integral { [ girth * sense * CompZ[{a}] / SurfaceArea[] ]; In Coils; Jacobian Body; Integration Gauss; } } }
  { Name pull; Value { Integral {
    [ -girth * motion[] * traction[{d a}, {d w}] ];
    In Air; Jacobian Body; Integration Gauss;
  } } }
} } }
PostOperation { { Name Figures; NameOfPostProcessing Results; Operation {
  Print[ energy[Domain], OnGlobal, Format Table, File "figures" ];
  Print[ linkage[Measured], OnGlobal, Format Table, File > "figures" ];
  Print[ pull[Air], OnGlobal, Format Table, File > "figures" ];
} } }
