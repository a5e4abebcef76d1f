//! A small call service of two applications: a gateway that takes calls, and a menu that it hands
//! them to. They have a client each and share only text, as two processes would.
//!
//!     cargo run --example call_service -- 127.0.0.1:7460 20

use std::error::Error;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use callbook_client::Client;
use tracing::{debug, info, warn};
use tracing_subscriber::layer::SubscriberExt;

type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

const PATIENCE: Duration = Duration::from_secs(60);

fn main() -> Outcome {
    let mut args = std::env::args().skip(1);
    let address = args.next().unwrap_or_else(|| "127.0.0.1:7460".to_owned());
    let calls: u32 = match args.next() {
        Some(calls) => calls.parse()?,
        None => 20,
    };

    let (hand_overs, handed_over) = sync_channel(16);
    let menu_client = Client::builder(&address).stream("service").start()?;
    let menu = std::thread::Builder::new()
        .name("menu".to_owned())
        .spawn(move || run_menu(&menu_client, handed_over))?;

    let client = Client::builder(&address).stream("service").start()?;
    let subscriber = tracing_subscriber::registry().with(client.layer());
    let _traces = tracing::subscriber::set_default(subscriber);
    let gateway = client.application("Gateway")?;
    for number in 0..calls {
        let call = gateway.instance();
        let _span = call.span().entered();
        call.edr("IN-INVITE-ALEG")
            .field("CALLING", format!("021555{number:04}"))
            .field("CALLED", "0800111")
            .log()?;
        info!(target: "SIP", "Handing the call to the menu");
        hand_overs.send(call.hand_over().to_string())?;
        println!("{}", call.key());
        std::thread::sleep(Duration::from_millis(10));
    }
    // The menu ends once no more calls can come.
    drop(hand_overs);
    let Ok(menu_outcome) = menu.join() else { return Err("the menu panicked".into()) };
    menu_outcome?;
    client.close(PATIENCE)?;
    Ok(())
}

fn run_menu(client: &Client, hand_overs: Receiver<String>) -> Outcome {
    let subscriber = tracing_subscriber::registry().with(client.layer());
    let _traces = tracing::subscriber::set_default(subscriber);
    let menu = client.application("Menu")?;
    for keys in hand_overs {
        let call = menu.take_over(&keys.parse()?);
        let _span = call.span().entered();
        call.edr("ANSWER").log()?;
        call.edr("PLAY").field("PID", [300, 301]).log()?;
        debug!(target: "VXML", prompt = 301, "Waiting for a digit");
        warn!(target: "VXML", "No digit came");
        call.edr("TEARDOWN").log()?;
    }
    client.close(PATIENCE)?;
    Ok(())
}
