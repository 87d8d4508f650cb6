function mpc = pair
mpc.version = '2';
mpc.bus = [
 1 3 0 0 0 0 1; % west
 2 1 100 0 0 0 1;
 3 3 90 0 0 0 2;
];
mpc.gen = [
 1 0 0 0 0 1 100 1 400 0;
 2 0 0 0 0 1 100 1 400 0;
 3 0 0 0 0 1 100 1 80 0;
 3 0 0 0 0 1 100 0 400 0;
];
mpc.branch = [ 1 2 0 0.1 0 60 0 0 0 0 1 ];
mpc.gencost = [
 2 0 0 2 10 0;
 1 0 0 3 0 0 20 400 400 11800;
 2 0 0 3 0.5 40 0;
 2 0 0 2 1 0;
];
mpc.dcline = [ 1 3 1 0 0 0 0 1 1 -50 50 0 0 0 0 0 0.2 ];
mpc.genfuel = {'coal'; 'ng'; 'hydro'; 'ng'};
mpc.bus_name = {'A'; 'B'; 'C'};
