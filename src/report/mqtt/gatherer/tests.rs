use serde_json::json;

use super::*;
use crate::plumbing::worker::Workers;
use crate::store::Postponed;

fn row(id: i64) -> Entry<Spot> {
    let spot = Spot::example("2025-03-14T12:00:00Z", "ft8", 14_074_000, "CQ K1ABC FN42", -10.0);
    Entry { id, record: Spot { time: spot.time + TimeDelta::seconds(15 * id), ..spot } }
}

fn send_live(gatherer: &mut Gatherer, id: i64) {
    let message = json!(Published { entry: row(id), previous_id: id - 1, database: "d1".to_owned() });
    gatherer.take("bandskim/north/spots", message.to_string().as_bytes()).unwrap();
    gatherer.commit();
}

fn gatherer(store: &Store) -> Gatherer {
    let health = Health::default();
    Gatherer::new("bandskim", store, &health, &health.probe(Kind::Feed, "mqtt"))
}

#[test]
fn a_gap_is_remembered_across_a_restart_and_filled_once() {
    let (store, _directory) = Store::temporary(&Health::default());
    let mut first = gatherer(&store);
    [1, 1, 4].into_iter().for_each(|id| send_live(&mut first, id));

    let mut second = gatherer(&store);
    send_live(&mut second, 5);
    assert_eq!(json!(second.due_requests()), json!([["north", {"journal": "spots", "after": 1}]]));
    let rows = json!([row(2), row(3), {"mode": "from the future"}, row(4), row(5)]);
    let replay = json!({"database": "d1", "journal": "spots", "after": 1, "end": 5, "rows": rows});
    second.take("bandskim/north/replay", replay.to_string().as_bytes()).unwrap();
    second.commit();

    assert!(second.due_requests().is_empty());
    let stored = store.after::<Spot>(0, 100).unwrap().entries;
    assert_eq!(stored.len(), 5);
    assert_eq!(stored[0].record.listener.receiver.as_deref(), Some("north/hf"));
}

fn replay(gatherer: &mut Gatherer, after: i64, end: i64, rows: Vec<Value>) {
    let replay = Backfill { database: "d1".to_owned(), journal: "spots".to_owned(), after, end, rows, left: None };
    gatherer.take_rows("north", replay, true).unwrap();
    gatherer.commit();
}

fn stored(store: &Store) -> usize {
    store.reader().unwrap().activity(&Default::default()).unwrap().iter().map(|hour| hour.spots as usize).sum()
}

#[test]
fn a_hub_with_a_full_disk_leaves_with_the_station_what_it_cannot_hold() {
    const SPOTS: i64 = 60_000;
    let (store, _directory) = Store::temporary(&Health::default());
    let (mut gatherer, first) = (gatherer(&store), json!(row(0)));
    let answer = |gatherer: &mut Gatherer, after: i64| {
        let spot = |id: i64| {
            let mut spot = first.clone();
            spot["audio_hz"] = json!(id as f64 / 20.0);
            spot
        };
        replay(gatherer, after, after + 5000, (after..after + 5000).map(spot).collect());
    };
    store.fill_disk(true);
    (0..SPOTS).step_by(5000).for_each(|after| answer(&mut gatherer, after));
    assert!(gatherer.due_requests().is_empty());
    assert_eq!(gatherer.stations["north"].journals["spots"].missing(), 10_000.0);

    store.fill_disk(false);
    store.flush();
    gatherer.commit();
    while let Some((_, request)) = gatherer.due_requests().pop() {
        answer(&mut gatherer, request.after);
    }
    assert_eq!(stored(&store), SPOTS as usize);
}

#[test]
fn a_spot_in_an_unknown_mode_is_taken_in_once_the_mode_is_known() {
    let (store, _directory) = Store::temporary(&Health::default());
    let mut old = gatherer(&store);
    let mut spot = json!(row(1));
    spot["mode"] = json!("ft1");
    old.take_rows(
        "north",
        Backfill { database: "d1".into(), journal: "spots".into(), after: 0, end: 1, rows: vec![spot], left: None },
        true,
    );
    let kept = old.batch.postponed.pop().unwrap();
    let upgraded = Postponed { mode: "ft4".to_owned(), json: kept.json.replace("ft1", "ft4"), ..kept.clone() };
    store.commit(Batch { postponed: vec![kept, upgraded.clone(), upgraded], ..Batch::default() });
    assert_eq!(store.postponed(Mode::FT4, 0, 9).unwrap().len(), 1);

    let (workers, (done, finished)) = (Workers::new(), crossbeam_channel::bounded(1));
    let mut new = gatherer(&store);
    workers.spawn("hub", move |stop| done.send(new.resume_postponed(&stop)).unwrap()).unwrap();
    finished.recv().unwrap().unwrap();
    assert_eq!((stored(&store), store.postponed(Mode::FT4, 0, 9).unwrap().len()), (1, 0));
}

#[test]
fn what_seemed_to_lie_in_the_future_is_asked_for_again_when_the_hub_s_clock_is_put_right() {
    let (store, _directory) = Store::temporary(&Health::default());
    let mut gatherer = gatherer(&store);
    let ahead = Spot { time: Utc::now() + TimeDelta::hours(1), ..row(2).record };
    send_live(&mut gatherer, 1);
    replay(&mut gatherer, 1, 3, vec![json!(ahead), json!(row(3))]);
    gatherer.watch_the_clock();
    assert_eq!((stored(&store), gatherer.due_requests().len()), (2, 0));

    gatherer.clock.1 -= TimeDelta::hours(2);
    gatherer.watch_the_clock();
    assert_eq!(json!(gatherer.due_requests()), json!([["north", {"journal": "spots", "after": 1}]]));
}

#[test]
fn other_messages_are_ignored() {
    let (store, _directory) = Store::temporary(&Health::default());
    for (topic, payload) in [("bandskim/north/spots", "{}"), ("bandskim/north/health", "on"), ("bandskim", "{}")] {
        assert_eq!(gatherer(&store).take(topic, payload.as_bytes()), None);
    }
}
