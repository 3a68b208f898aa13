// Cook's membrane. gmsh -2 cook.geo -format msh41
Point(1) = {0, 0, 0}; Point(2) = {48, 44, 0}; Point(3) = {48, 60, 0}; Point(4) = {0, 44, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};
Physical Curve("wall") = {4};
Physical Curve("end") = {2};
Physical Surface("membrane") = {1};
MeshSize{1, 2, 3} = 4;
MeshSize{4} = 1;  // the stress is singular here
