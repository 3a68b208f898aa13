// The unit cube in hexahedra and wedges.  gmsh -3 cube.geo
Merge "square.geo";
Delete Physicals;
Extrude {0, 0, 1} { Surface{1, 2}; Layers{2}; Recombine; }
Physical Surface("left") = Surface In BoundingBox{-1, -1, -1, 0.01, 2, 2};
Physical Surface("right") = Surface In BoundingBox{0.99, -1, -1, 2, 2, 2};
Physical Volume("cube") = Volume{:};
