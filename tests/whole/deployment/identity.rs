//! Mutual TLS: who is let in, and what the others are told.

use rcgen::{CertificateParams, DnType, Issuer, KeyPair};

use super::{CHAIN_COST, Tso, centre, chain, coordinate, eventually, flags};
use crate::support::{Ran, Sandbox, assert_near, cost, program};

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

fn authority(case: &Sandbox) -> Issuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "Tieline trial CA");
    Issuer::new(params, KeyPair::from_pem(&case.read("certs/ca.key")).unwrap())
}

/// Puts an identity from the CA in `certs` into `folder`. Its serial number is its last year.
fn sign(case: &Sandbox, folder: &str, name: &str, last_year: i32) {
    let (mut params, key) = (CertificateParams::new([name.to_owned()]).unwrap(), KeyPair::generate().unwrap());
    params.not_after = rcgen::date_time_ymd(last_year, 1, 1);
    params.serial_number = Some(u64::from(last_year.unsigned_abs()).into());
    case.write(&format!("{folder}/tls.crt"), params.signed_by(&key, &authority(case)).unwrap().pem());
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
fn plain_text_must_be_asked_for_and_bad_files_are_named() {
    let case = chain();
    let agent = "agent case/areas/a --market case/market.toml --out out";
    let unasked = |arguments: &str| Ran::of(program(&case.path(""), arguments).env_remove("TIELINE_ALLOW_PLAIN_TEXT"));
    unasked(&format!("{agent} --listen 127.0.0.1:0"))
        .exits(2)
        .says(&["will not serve plain text", "--allow-plain-text"]);
    unasked("clear case --out out --agent a=http://127.0.0.1:0 --without b --without c")
        .exits(2)
        .says(&["is plain text"]);
    unasked("clear case --out out").exits(0);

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

/// A list that revokes the certificate which [`sign`] has made with that last year.
fn revoking(case: &Sandbox, last_year: u64) -> String {
    let (this_update, next_update) = (rcgen::date_time_ymd(2020, 1, 1), rcgen::date_time_ymd(2200, 1, 1));
    let revoked = rcgen::RevokedCertParams {
        serial_number: last_year.into(),
        revocation_time: this_update,
        reason_code: None,
        invalidity_date: None,
    };
    let list = rcgen::CertificateRevocationListParams {
        this_update,
        next_update,
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![revoked],
        key_identifier_method: rcgen::KeyIdMethod::Sha256,
    };
    list.signed_by(&authority(case)).unwrap().pem().unwrap()
}

#[test]
fn either_side_refuses_a_revoked_certificate_without_a_restart() {
    let (case, agents) = secured();
    sign(&case, "stolen", "coordinator", 2201);
    sign(&case, "certs/agents/b", "b", 2202);
    let clear =
        |own: &str| centre(&case).run(&format!("clear market.toml --out out {} {}", flags(&agents), tls(&case, own)));
    clear("stolen").exits(0);
    case.write("certs/agents/a/ca.crl", revoking(&case, 2201));
    clear("stolen").exits(2).says(&["area \"a\"", "our certificate has been revoked"]);
    clear("certs/coordinator").exits(0);
    case.write("certs/coordinator/ca.crl", revoking(&case, 2202));
    clear("certs/coordinator").exits(2).says(&["area \"b\"", "its certificate has been revoked"]);
    case.write("certs/coordinator/ca.crl", "nothing of the kind");
    clear("certs/coordinator").exits(2).says(&["ca.crl: is no revocation list"]);
}

#[test]
fn a_seal_that_is_missing_or_another_authority_s_fails() {
    let (case, agents) = secured();
    let run = coordinate(&case, &agents, &tls(&case, "certs/coordinator"))["run"].as_str().unwrap().to_owned();
    case.run("certs other").exits(0);
    let (site, folder) = (&agents[0].site, format!("out/areas/a/runs/{run}/2030-01-01"));
    let under = |certs: &str| site.run(&format!("status out --tls-ca {}", case.path(certs).join("ca.crt").display()));
    under("certs").exits(0);
    under("other").exits(1).says(&["signed under another authority"]);
    for (files, told) in
        [(&["seal.sig", "coordinator.crt"][..], "its signature is missing"), (&["SHA256SUMS"], "hashes is missing")]
    {
        files.iter().for_each(|file| std::fs::remove_file(site.path(&format!("{folder}/{file}"))).unwrap());
        site.run("status out").exits(1).says(&[told]);
    }
}
