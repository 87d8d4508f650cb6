//! Mutual TLS: who is let in, and what the others are told.

use rcgen::{CertificateParams, DnType, Issuer, KeyPair};

use super::{CHAIN_COST, Tso, centre, chain, coordinate, eventually, flags};
use crate::support::{Sandbox, assert_near, cost};

fn tls(case: &Sandbox, folder: &str) -> String {
    format!("--tls {}", case.path(folder).display())
}

/// The agents of [`chain`] under the CA in `certs`.
fn secured() -> (Sandbox, [Tso; 3]) {
    let case = chain();
    case.run("certs certs --market case").exits(0);
    let agents = ["a", "b", "c"].map(|area| Tso::with(&case, area, &tls(&case, &format!("certs/agents/{area}"))));
    (case, agents)
}

/// Puts an identity from the CA in `certs` into `folder`.
fn sign(case: &Sandbox, folder: &str, name: &str, last_year: i32) {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "Tieline trial CA");
    let issuer = Issuer::new(authority, KeyPair::from_pem(&case.read("certs/ca.key")).unwrap());
    let (mut params, key) = (CertificateParams::new([name.to_owned()]).unwrap(), KeyPair::generate().unwrap());
    params.not_after = rcgen::date_time_ymd(last_year, 1, 1);
    case.write(&format!("{folder}/tls.crt"), params.signed_by(&key, &issuer).unwrap().pem());
    case.write(&format!("{folder}/tls.key"), key.serialize_pem());
    case.write(&format!("{folder}/ca.crt"), case.read("certs/ca.crt"));
}

#[test]
fn a_coordinator_is_refused_with_the_reason() {
    let (case, agents) = secured();
    assert_near(cost(&coordinate(&case, &agents, &tls(&case, "certs/coordinator"))), CHAIN_COST, 1e-3 * CHAIN_COST);

    case.run("certs other").exits(0);
    case.write("other/coordinator/ca.crt", case.read("certs/ca.crt"));
    sign(&case, "expired", "coordinator", 2020);
    let (urls, centre) = (format!("{} --without b --without c", flags(&agents)), centre(&case));
    for (more, told, logged) in [
        (
            tls(&case, "other/coordinator"),
            "it does not trust the CA that signed our certificate",
            "is not signed by a CA",
        ),
        (tls(&case, "expired"), "it says that our certificate has expired", "its certificate expired at 2020-01-01"),
        (
            tls(&case, "certs/agents/b"),
            "this agent serves only \"coordinator\"",
            "the caller's certificate is for [\"b\"",
        ),
        (String::new(), "it requires TLS, and we have no certificate", "so it has no certificate"),
    ] {
        let urls = if more.is_empty() { urls.replace("https", "http") } else { urls.clone() };
        centre.run(&format!("clear market.toml --out out {urls} {more}")).exits(2).says(&[told]);
        eventually(|| agents[0].site.read("log").contains(logged));
    }
    assert!(agents[0].metric("refusals_total") >= 4.0 && !centre.path("out/summary.json").exists());
}

#[test]
fn an_agent_is_refused_with_the_reason_until_its_certificate_is_renewed() {
    let (case, agents) = secured();
    let (centre, own) = (centre(&case), "certs/agents/a");
    let clear = |more: &str| {
        centre.run(&format!(
            "clear market.toml --out out {} {} {more}",
            flags(&agents),
            tls(&case, "certs/coordinator")
        ))
    };
    case.copy(&case.path("certs/agents/b"), own);
    clear("").exits(2).says(&["area \"a\"", "its certificate is for \"b\"", "not for \"a\""]);
    case.run("certs other --area a").exits(0);
    case.copy(&case.path("other/agents/a"), own);
    clear("").exits(2).says(&["area \"a\"", "its certificate is not signed by a CA that is trusted here"]);
    sign(&case, own, "a", 2020);
    clear("").exits(2).says(&["area \"a\"", "its certificate expired at 2020-01-01"]);
    sign(&case, own, "uc.tso.example", 2200);
    clear("--agent-name a=uc.tso.example").exits(0);
}

#[test]
fn pem_files_may_be_saved_as_windows_does() {
    let (case, agents) = secured();
    let [ca, cert, key] = ["ca.crt", "tls.crt", "tls.key"].map(|name| format!("certs/coordinator/{name}"));
    let marked = |file: &str| format!("\u{feff}{}", case.read(file).replace('\n', "\r\n"));
    case.write(&ca, marked(&ca).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    case.write(&cert, marked(&cert));
    case.write(&key, marked(&key));
    let identity = tls(&case, "certs/coordinator");
    centre(&case).run(&format!("clear market.toml --out out {} {identity}", flags(&agents))).exits(0);
}

#[test]
fn plain_text_stays_on_loopback_and_bad_files_are_named() {
    let case = chain();
    let agent = "agent case/areas/a --market case/market.toml --out out";
    case.run(&format!("{agent} --listen 0.0.0.0:0"))
        .exits(2)
        .says(&["will not serve plain text", "--allow-plain-text"]);
    case.run("clear case --out out --agent a=http://a.invalid:1 --without b --without c")
        .exits(2)
        .says(&["is plain text off loopback"]);

    case.run("certs certs").exits(0);
    let key = case.read("certs/agents/east/tls.key");
    case.run("certs certs --area east --area north").exits(0).says(&["kept as it was"]);
    assert_eq!(case.read("certs/agents/east/tls.key"), key);
    case.run("certs certs --area ../x").exits(2).says(&["is not allowed"]);
    for (more, cause) in [
        ("--tls-key certs/agents/west/tls.key", "west/tls.key: cannot be used with"),
        ("--tls-cert case/market.toml", "market.toml: is not a certificate"),
        ("--tls-ca nowhere", "nowhere: cannot be read"),
    ] {
        case.run(&format!("{agent} --listen 127.0.0.1:0 --tls certs/agents/east {more}")).exits(2).says(&[cause]);
    }
}
