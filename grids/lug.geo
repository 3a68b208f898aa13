// A lug on a base plate, in second-order tetrahedra. gmsh -3 lug.geo -format msh41
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 60, 40, 8};
Box(2) = {10, 15, 8, 40, 10, 22};
Cylinder(3) = {30, 15, 30, 0, 10, 0, 20};
BooleanUnion(4) = { Volume{1}; Delete; }{ Volume{2, 3}; Delete; };
Cylinder(5) = {30, 10, 30, 0, 20, 0, 9};
BooleanDifference(6) = { Volume{4}; Delete; }{ Volume{5}; Delete; };
Physical Surface("base") = Surface In BoundingBox{-1, -1, -1, 61, 41, 1};
Physical Surface("eye") = Surface In BoundingBox{20, 14, 20, 40, 26, 40};
Physical Volume("lug") = {6};
Mesh.MeshSizeMax = 5.5;
Mesh.ElementOrder = 2;
