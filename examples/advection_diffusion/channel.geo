// A channel round a pier. The two meshes come from:
//     gmsh -2 -clmax 0.06 channel.geo -o fine.msh
//     gmsh -2 -clmax 0.13 channel.geo -o coarse.msh
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {1.2, 0.55, 0, 0.15};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Curve("inlet", 1) = Curve In BoundingBox{-0.01, -0.01, -1, 0.01, 1.01, 1};
Physical Surface("water", 2) = {3};
