// A quarter of a cylinder's section that rests on the origin, in second-order triangles. gmsh -2 cylinder.geo -format msh41
Point(1) = {0, 1, 0, 0.25}; Point(2) = {0, 0, 0, 0.01}; Point(3) = {1, 1, 0, 0.25};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1, 2, 3};
Plane Surface(1) = {1};
Physical Curve("axis") = {1};
Physical Curve("rim") = {2};
Physical Curve("cut") = {3};
Physical Surface("cylinder") = {1};
Mesh.ElementOrder = 2;
