//! An agent behind a real nginx with its default timeouts, which cuts a call that is silent for 60 s.

use std::process::Command;
use std::time::Duration;

use super::service::begin_endless_solve;
use super::{Tso, eventually};
use crate::support::Sandbox;

struct Nginx(std::process::Child);

impl Drop for Nginx {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

/// Returns it with its address. `TIELINE_NGINX` names the program.
fn in_front_of(url: &str, folder: &Sandbox) -> (Nginx, String) {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let buffers = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let server = format!("listen {address} http2; location / {{ grpc_pass {}; }}", url.replace("http", "grpc"));
    let http = format!("access_log access.log; {} server {{ {server} }}", buffers.concat());
    // One process never changes its user, but the default one must exist.
    let process = "daemon off; master_process off; user root root;";
    folder.write("nginx.conf", format!("{process} pid nginx.pid; events {{}} http {{ {http} }}"));
    let mut command = Command::new(std::env::var_os("TIELINE_NGINX").unwrap_or("nginx".into()));
    let nginx =
        Nginx(command.args(["-c", "nginx.conf", "-e", "error.log", "-p"]).arg(folder.path("")).spawn().unwrap());
    eventually(|| std::net::TcpStream::connect(address).is_ok());
    (nginx, format!("http://{address}"))
}

#[test]
#[ignore = "long: make test-long runs it"]
fn a_solve_that_outlasts_the_proxy_s_timeout_is_answered() {
    let (case, folder) = (Sandbox::example("three-area"), Sandbox::new());
    let tso = Tso::with(&case, "east", "--threads 1");
    let (_nginx, url) = in_front_of(&tso.url, &folder);
    // The coordinator's first solve must wait for the only core, so it is as long on any machine.
    let other_solve = begin_endless_solve(&tso);
    let alone = "--without west --without island --work-limit 0 --time-limit 400";
    std::thread::scope(|scope| {
        let clearing = scope.spawn(|| case.run(&format!("clear case --out out {alone} --agent east={url}")));
        for second in 0..75 {
            std::thread::sleep(Duration::from_secs(1));
            assert!(!other_solve.is_finished(), "the other solve has ended after {second} s");
            assert!(!clearing.is_finished(), "{}", clearing.join().unwrap().err);
        }
        other_solve.abort();
        clearing.join().unwrap().exits(0);
    });
    assert!(!folder.read("error.log").contains("timed out"));
    // The one that was aborted here is the only solve that has been given up.
    assert_eq!(tso.metric("method=\"Solve\",code=\"Cancelled\""), 1.0);
}
