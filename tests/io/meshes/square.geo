// The unit square, half triangles and half quadrilaterals, with awkward groups. Its meshes, by `gmsh -2 square.geo`:
//   square-22 -format msh22         square-22-binary -format msh22 -bin    square-41-binary -bin
//   square-all -save_all            square-order2 -order 2                 square-parametric -save_parametric
Point(1) = {0, 0, 0, 0.4}; Point(2) = {0.5, 0, 0, 0.4}; Point(3) = {1, 0, 0, 0.4};
Point(4) = {1, 1, 0, 0.4}; Point(5) = {0.5, 1, 0, 0.4}; Point(6) = {0, 1, 0, 0.4};
Point(7) = {3, 3, 0};  // used by nothing
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};  // clockwise
Recombine Surface{2};
Physical Point("corner") = {1};
Physical Curve("côté gauche") = {6};
Physical Curve("right") = {3};
Physical Curve("ends") = {3, 6};
Physical Curve("seam") = {7};
Physical Curve(77) = {4, 5};
Physical Surface("soft half") = {1};
Physical Surface("hard half") = {2};
Physical Surface("both") = {1, 2};
